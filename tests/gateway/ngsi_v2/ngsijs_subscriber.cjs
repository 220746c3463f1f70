// Run by Node, with the platform's URL, a key and the feeds' URL. Prints what ngsijs saw.
"use strict";

const { setTimeout: sleep } = require("node:timers/promises");
const NGSI = require("ngsijs");

const [url, key, feeds] = process.argv.slice(2);
const { v2 } = new NGSI.Connection(url, { headers: { "X-Auth-Token": key } });
const tenant = { service: "ngsijs", servicepath: "/rooms" };
const refusal = (call) => call.then(() => null, (error) => error.name);

async function main() {
  const wanted = () => ({
    subject: { entities: [{ id: "r1", type: "Room" }] },
    notification: { http: { url: `${feeds}/ngsijs` }, attrs: ["visits"], attrsFormat: "keyValues" },
  });
  const created = await v2.createSubscription(wanted(), { ...tenant, skipInitialNotification: true });
  const { id } = created.subscription;
  const read = async () => (await v2.getSubscription({ id, ...tenant })).subscription;
  while (!(await read()).notification.lastSuccess) await sleep(50);
  await v2.updateSubscription({ id, status: "inactive" }, tenant);
  const { count, results } = await v2.listSubscriptions({ count: true, ...tenant });
  await v2.deleteSubscription({ id, ...tenant });
  return {
    id,
    listed: [count, results[0].status],
    deleted: await refusal(read()),
    wrong: await refusal(v2.createSubscription({ ...wanted(), expires: "soon" }, tenant)),
  };
}

main().then((seen) => console.log(JSON.stringify(seen)));
