# A CPU head and autoscaled GPU workers on AWS, for `ray up`. docs/cluster.md has the recipe.
# Checked against Ray's schema in the tests; it has never been launched.
cluster_name: hiersim
max_workers: 16
upscaling_speed: 16.0
idle_timeout_minutes: 10

provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false
  # Ray's launcher opens SSH, and lets the cluster's nodes reach each other. No Ray port is opened:
  # the dashboard listens on the head's loopback, and `ray dashboard` tunnels to it.
  security_group:
    GroupName: hiersim
    IpPermissions: []

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # it runs drivers, which read the book, and no workers
    node_config:
      InstanceType: m6i.2xlarge
      # The recipe puts in an image with an NVIDIA driver for CUDA 13. It must be a plain id: the head launches
      # the workers, and the role that Ray gives it cannot look one up.
      ImageId: &image IMAGE_ID
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 200}}
  gpu:
    min_workers: 0
    max_workers: 16
    resources: {CPU: 8, GPU: 1}
    node_config:
      InstanceType: g5.2xlarge
      ImageId: *image
      InstanceMarketOptions: {MarketType: spot}  # a pre-empted node costs one date and a re-simulation
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 200}}

# The recipe makes the token and the wheel.
file_mounts:
  ~/.ray/auth_token: ~/.ray/auth_token
  ~/hiersim/dist: ./dist
  ~/hiersim/constraints.txt: ./constraints.txt

setup_commands:
  - chmod 600 ~/.ray/auth_token
  - python3 -m pip install --user uv
  - test -d ~/hiersim/env || python3 -m uv venv --seed --python 3.11 ~/hiersim/env
  - ~/hiersim/env/bin/pip install -c ~/hiersim/constraints.txt "$(ls -t ~/hiersim/dist/*.whl | head -1)[cuda]" boto3
  - >-
    grep -q hiersim/env ~/.bashrc ||
    echo 'export PATH=~/hiersim/env/bin:$PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0' >> ~/.bashrc

head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; RAY_AUTH_MODE=token ray start --head --port=6379 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379
