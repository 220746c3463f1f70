"""Run by FiLiP's own Python, with the platform's URL and a key. Prints what the client made of each reply."""

import json
import sys

from filip.clients.exceptions import BaseHttpClientException
from filip.clients.ngsi_v2 import ContextBrokerClient
from filip.models.base import FiwareHeader
from filip.models.ngsi_v2.context import ContextEntity, Query

url, key = sys.argv[1:]
tenant = FiwareHeader(service="city", service_path="/rooms")
client = ContextBrokerClient(url=url, fiware_header=tenant, headers={"X-Auth-Token": key})


def ids(entities):
    return [entity.id for entity in entities]


def refusal(call):
    try:
        call()
    except BaseHttpClientException as error:
        return error.response.json()["error"]


room = client.get_entity("r1", "Room")
query = Query(entities=[{"idPattern": "^r", "type": "Room"}], expression={"q": "temperature>10"})
near = {"georel": "near;maxDistance:800", "geometry": "point", "coords": "1.01,1"}
stale = client.get_attribute("o1", "level")
seen = {
    "resources": sorted(client.get_resources()),
    "room": [room.temperature.value, room.temperature.metadata["acocaUnit"].value, room.location.type],
    "filtered": ids(client.get_entity_list(q="temperature>=15", order_by="!temperature", limit=3)),
    "near": ids(client.get_entity_list(response_format="keyValues", **near)),
    "queried": ids(client.query(query=query)),
    "attributes": list(client.get_entity_attributes("r2", attrs=["open", "seen"])),
    "value": client.get_attribute_value("r1", "color"),
    "stale": stale.metadata["acocaStatus"].value,
    "types": [each["type"] for each in client.get_entity_types()],
    "stations": client.get_entity_type("Station")["count"],
    "exists": [client.does_entity_exist(entity, "Room") for entity in ("r1", "none")],
    "write": refusal(lambda: client.post_entity(ContextEntity(id="r9", type="Room"))),
    "ambiguous": refusal(lambda: client.get_entity("twin")),
}
print(json.dumps(seen))
