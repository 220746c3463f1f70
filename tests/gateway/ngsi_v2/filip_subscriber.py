"""Run by FiLiP's own Python, with the platform's URL, a key and the feeds' URL. Prints what it saw."""

import json
import sys
import time
import warnings

import requests
from filip.clients.exceptions import BaseHttpClientException
from filip.clients.ngsi_v2 import ContextBrokerClient
from filip.models.base import FiwareHeader
from filip.models.ngsi_v2.subscriptions import Message, Subscription

url, key, feeds = sys.argv[1:]
tenant = FiwareHeader(service="filip", service_path="/rooms")
client = ContextBrokerClient(url=url, fiware_header=tenant, headers={"X-Auth-Token": key})
warnings.simplefilter("ignore")

wanted = Subscription(
    description="For QuantumLeap",
    subject={
        "entities": [{"idPattern": ".*", "type": "Room"}],
        "condition": {"attrs": ["visits"], "expression": {"q": "visits>0"}},
    },
    notification={"http": {"url": f"{feeds}/filip"}, "metadata": ["dateCreated", "dateModified"]},
    expires="2040-01-01T14:00:00Z",
    throttling=1,
)
name = client.post_subscription(wanted)
while not (read := client.get_subscription(name)).notification.lastSuccess:
    time.sleep(0.05)
(entity,) = Message(**requests.get(f"{feeds}/first").json()).data
seen = {
    "id": name,
    "entity": [entity.id, entity.type, entity.visits.type, entity.visits.metadata["dateModified"].type],
    "read": [read.throttling, read.expires.year, read.notification.lastSuccessCode],
    "found again": client.post_subscription(wanted) == name,
}
read.status = "inactive"
client.update_subscription(read)
seen["listed"] = [each.status.value for each in client.get_subscription_list()]
client.delete_subscription(name)
try:
    client.get_subscription(name)
except BaseHttpClientException as error:
    seen["deleted"] = error.response.json()["error"]
print(json.dumps(seen))
