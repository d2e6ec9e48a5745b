"""An S3 server on this machine's loopback, which can delay its requests and lists them."""

import contextlib
import logging
import threading
import time

from moto.server import DomainDispatcherApplication, create_backend_app
from pyarrow import fs
from werkzeug.serving import make_server

CREDENTIALS = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}


class LocalS3:
    """It has one bucket. Its clients need CREDENTIALS in their environment."""

    def __init__(self):
        self.delay = 0.0  # seconds that each request waits
        self.requests = []  # as (method, path)
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self._endpoint = f"127.0.0.1:{self._server.port}"

    def uri(self, key, bucket="bucket"):
        return f"s3://{bucket}/{key}?scheme=http&endpoint_override={self._endpoint}&region=us-east-1"

    def _answer(self, request, respond):
        self.requests.append((request["REQUEST_METHOD"], request["PATH_INFO"]))
        time.sleep(self.delay)
        return self._moto(request, respond)

    @contextlib.contextmanager
    def running(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        thread = threading.Thread(target=self._server.serve_forever, daemon=True)
        thread.start()
        try:
            login = {"access_key": "test", "secret_key": "test", "region": "us-east-1"}
            system = fs.S3FileSystem(**login, endpoint_override=f"http://{self._endpoint}", allow_bucket_creation=True)
            system.create_dir("bucket")
            yield self
        finally:
            self._server.shutdown()
            thread.join()
            self._server.server_close()
