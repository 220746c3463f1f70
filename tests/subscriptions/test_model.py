import pytest

from acoca.config import Config
from acoca.config.platform import ANONYMOUS
from acoca.domain.errors import Forbidden
from acoca.subscriptions.model import StoredSubscription, digest_of


def test_an_anonymous_subscription_does_not_resume_when_the_last_consumer_is_removed():
    unset = dict.fromkeys(("every_s", "until_at", "callback_url", "secret"))
    subscription = StoredSubscription(
        id="s", consumer=ANONYMOUS, sla="default", text="", params_json=b"", created_at=0, **unset
    )
    config = Config(providers={})
    assert subscription.sla_under(config, "configured") == config.slas["default"]
    with pytest.raises(Forbidden, match="no longer exists"):
        subscription.sla_under(config, "keys")


@pytest.mark.parametrize(
    ("one", "other", "is_equal"),
    [
        (b'{"a":1,"b":{"c":[1000],"d":0}}', b'{"b":{"d":-0.0,"c":[1e3]},"a":1.0}', True),
        (b"[1e23,0.5,-0]", b"[100000000000000000000000,5e-1,0]", True),
        (b"[1]", b"[true]", False),
        (b"[1]", b'["1"]', False),
        (b"[1,2]", b"[2,1]", False),
        (b"[9007199254740993]", b"[9007199254740992.0]", False),
    ],
)
def test_only_equal_values_have_one_digest(one, other, is_equal):
    assert (digest_of(one) == digest_of(other)) is is_equal
