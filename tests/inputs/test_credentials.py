"""No secret in a URI reaches an output or a message."""

import random
import string

import pytest

import hiersim_dist as hs
from hiersim_dist.cli import main
from hiersim_dist.credentials import escaped, redacted, shown


@pytest.mark.parametrize(
    ("location", "expected"),
    [
        ("s3://KEY:secret@bucket/a?region=x", "s3://bucket/a?region=x"),
        ("s3://KEY:12/3+4=@bucket/a@b", "s3://bucket/a@b"),
        ("s3://KEY:p@ss@bucket/a", "s3://bucket/a"),
        ("hdfs://me:se/cret@host:8020/a", "hdfs://host:8020/a"),
        ("abfs://account/a?sv=1&sig=abc%2F&sp=r", "abfs://account/a?sv=1&sig=hidden&sp=r"),
        ("s3://bucket/a?endpoint_override=me:pw@host:9000", "s3://bucket/a?endpoint_override=host:9000"),
        *((plain, plain) for plain in ["runs/a:b@c", "file:///a@b/c", "hdfs://host:8020/a@b", "s3://bucket/a@b:c"]),
    ],
)
def test_a_location_is_shown_without_its_secret(location, expected):
    assert shown(location) == expected == shown(expected) == shown(escaped(location))
    assert redacted(f"cannot open '{location}' now") == f"cannot open '{expected}' now"


def test_no_part_of_a_random_secret_survives_in_a_list_of_uris():
    generator = random.Random(0)
    for _ in range(500):
        secrets = ["".join(generator.choices(string.ascii_letters + string.digits + "/+=" * 5, k=40)) for _ in "ab"]
        text = "book=" + ",".join(f"s3://KEY:{secret}@bucket/book.csv" for secret in secrets)
        assert redacted(text) == "book=s3://bucket/book.csv,s3://bucket/book.csv"


@pytest.mark.parametrize(
    "arguments",
    [
        "price book=nope://K:se/cret@host/b",
        "run out=s3://K:se/cret@b/a --cfg job",
        "run paths=s3://K:se/cret@b",
        "s3://K:se/cret@b",
    ],
)
def test_messages_and_shown_settings_hold_no_secret(arguments, capsys):
    main(arguments.split())
    text = "".join(capsys.readouterr())
    assert "://" in text and "cret" not in text


def test_an_error_of_any_wording_is_cleaned():
    assert "cret" not in str(hs.InputError("Cannot parse URI: 's3://K:se/cret@bucket/a' due to syntax error"))
