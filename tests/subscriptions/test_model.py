import pytest

from acoca.config import Config
from acoca.config.platform import ANONYMOUS
from acoca.domain.errors import Forbidden
from acoca.subscriptions.model import StoredSubscription


def test_an_anonymous_subscription_does_not_resume_when_the_last_consumer_is_removed():
    unset = dict.fromkeys(("every_s", "until_at", "callback_url", "secret"))
    subscription = StoredSubscription(
        id="s", consumer=ANONYMOUS, sla="default", text="", params_json=b"", created_at=0, **unset
    )
    config = Config(providers={})
    assert subscription.sla_under(config, "configured") == config.slas["default"]
    with pytest.raises(Forbidden, match="no longer exists"):
        subscription.sla_under(config, "keys")
