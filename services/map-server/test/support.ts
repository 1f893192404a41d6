import { startBroker } from '@support/broker.ts';
import { ecm, mapRegister, mapRequest, udpPeer } from '@support/lisp-control.ts';
import { freePort } from '@support/ports.ts';
import { parseMetrics } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { formatAddress, formatPrefix, parseAddress } from '@underpass/codecs';
import { decodeControl } from '@underpass/codecs/lisp-control';
import { listenControl, MAP_SERVER_ENDPOINT, sendControl } from '@underpass/fabric';
import { startService } from '@underpass/testbed-runtime';
import { Topology } from '@underpass/topology';
import { onTestFinished } from 'vitest';
import { start } from '../src/index.ts';

process.env.UNDERPASS_LOG = 'silent';

/** Sites whose key is their name. */
export const sitesOf = (sites) =>
  Object.fromEntries(
    Object.entries(sites).map(([name, site]) => [
      name,
      { external: true, key: name, ...(Array.isArray(site) ? { eids: site } : site) },
    ]),
  );

/** Each record as `10.1.0.0/16 > 192.0.2.1`, or as `10.2.0.0/15 for 15` if it has no locators. */
export function summary(bytes) {
  return decodeControl(bytes).records.map(({ eid, locators, ttlMinutes }) => {
    const addresses = locators.map(({ address }) => formatAddress(address)).join(' ');
    return `${formatPrefix(eid)} ${addresses ? `> ${addresses}` : `for ${ttlMinutes}`}`;
  });
}

/** Moves the wall clock on for the rest of the test. It keeps running, and timers keep their pace. */
export function skipSeconds(seconds) {
  const { now } = Date;
  Date.now = () => now() + seconds * 1000;
  onTestFinished(() => {
    Date.now = now;
  });
}

/** A broker that lasts for the current test. */
export async function testBroker() {
  const broker = await startBroker();
  onTestFinished(() => broker.stop());
  return broker;
}

/** A map-server in this process, and a UDP peer of it, that last for the current test. */
export async function startMapServer(sites, { broker, host = '127.0.0.1', port, ...settings } = {}) {
  broker ??= await testBroker();
  port ??= await freePort(host);
  const listen = host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
  const topology = new Topology({ mapServer: { listen, rateLimit: 0, ...settings }, sites: sitesOf(sites) });
  const service = await startService(start, { role: 'map-server', topology, broker: { urls: [broker.url] } });
  onTestFinished(() => service.close());
  const { fabric, log, metrics } = service.context;
  const warnings = [];
  log.warn = (...parts) => warnings.push(parts.at(-1));
  const isReady = async () => (await service.reasonsNotReady()).length === 0;
  await until(isReady, 'the map-server to be ready');

  async function newPeer(options = {}) {
    const made = await udpPeer(port, { host, server: host, ...options });
    onTestFinished(() => made.close());
    return made;
  }
  async function metric(name, labels = {}) {
    const matches = (sample) => Object.entries(labels).every(([key, value]) => sample.labels[key] === value);
    return parseMetrics(await metrics.registry.metrics()).find(
      (sample) => sample.name === `underpass_map_server_${name}` && matches(sample),
    ).value;
  }
  const peer = await newPeer();
  const refusals = (reason) => metric('refusals_total', { reason });
  const ask = (eid, length = 32, options = {}) => peer.exchange(ecm(mapRequest([[eid, length]], options)));
  return {
    ...service,
    broker,
    fabric,
    port,
    peer,
    newPeer,
    warnings,
    metric,
    refusals,
    isReady,
    ask,
    lookUp: async (...question) => summary(await ask(...question)),
    register: (...parts) => peer.exchange(mapRegister(...parts)),
    /** Sends a message and waits for it to be counted under `reason`. Returns the latest log line. */
    async refused(bytes, reason) {
      const before = await refusals(reason);
      peer.send(bytes);
      await until(async () => (await refusals(reason)) > before, `a refusal for ${reason}`, 20_000);
      return warnings.at(-1);
    },
    /** A testbed site's end of the fabric. */
    fabricPeer(rloc) {
      const from = { address: parseAddress(rloc), port: 4342 };
      const inbox = [];
      listenControl(fabric, from, ({ bytes }) => inbox.push(bytes));
      const send = (bytes) => sendControl(fabric, { from, to: MAP_SERVER_ENDPOINT, bytes });
      const next = () => until(() => inbox.shift(), 'a message on the fabric', 20_000);
      return { inbox, send, next, exchange: (bytes) => send(bytes) && next() };
    },
  };
}

export const OOR_SITES = (key) => ({
  a: { eids: ['198.51.100.0/25', '2001:db8:a::/48'], key },
  b: { eids: ['203.0.113.0/25', '2001:db8:b::/48'], key },
  idle: { eids: ['198.51.100.128/25'], key },
  'a-4660': { eids: ['198.51.100.0/25', '2001:db8:a::/48'], instance: 4660, key },
  'b-4660': { eids: ['203.0.113.0/25', '2001:db8:b::/48'], instance: 4660, key },
  'idle-4660': { eids: ['198.51.100.128/25'], instance: 4660, key },
});
