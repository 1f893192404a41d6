// The real ITR, ETR and map-server, on a virtual clock, a faulty wire and a store in memory.
import { toHex } from '@support/bytes.ts';
import { arena } from '@support/engine.ts';
import { ipv4, udp } from '@support/packets.ts';
import { formatAddress, parseAddress } from '@underpass/codecs';
import { classify } from '@underpass/dataplane';
import { Etr, Itr, knownSite, TICK_MS } from '@underpass/mapping';
import { parseUdpEndpoint, routerSite, Topology } from '@underpass/topology';
import { vi } from 'vitest';
import { MapServer } from '../src/map-server.ts';
import { Refusals } from '../src/refusals.ts';

const CONTROL_PORT = 4342;
const nameOf = ({ address, port }) => `${formatAddress(address)}:${port}`;
const settle = () => new Promise((resolve) => setImmediate(resolve));
const log = {
  info() {},
  warn() {},
  error({ err }) {
    throw err;
  },
};

/** What `Bucket` does, over a map that may outlive the server. */
function memoryBucket(disk, mirrors) {
  const mirrorOf = (key) => mirrors.find(({ keyPrefix }) => key.startsWith(keyPrefix));
  const isAt = (key, revision) => disk.values.get(key)?.revision === revision;
  const write = ({ key, value }) => {
    disk.values.set(key, { value, revision: ++disk.revision });
    mirrorOf(key).put(key, value, disk.revision);
    return true;
  };
  for (const [key, { value, revision }] of disk.values) mirrorOf(key).put(key, value, revision);
  for (const mirror of mirrors) mirror.endReload();
  return {
    recoveredAt: 0,
    requireWritable() {},
    close() {},
    put: async (values) => values.forEach(write),
    replace: async (entry, revision) => isAt(entry.key, revision) && write(entry),
    async remove(key, revision) {
      if (!isAt(key, revision)) return false;
      mirrorOf(key).remove(key);
      return disk.values.delete(key);
    },
  };
}

export class SimulatedNetwork {
  /** The topology file. A process reads it when it starts or reloads. */
  file;
  /** Shares of the control messages. A late one takes up to five seconds. */
  faults = { loss: 0, late: 0, repeat: 0 };
  routers = new Map();
  server;
  #random;
  #disk = { values: new Map(), revision: 0 };
  #listeners = new Map();
  #inFlight = [];
  #packets = new Map();

  /** It needs fake timers. `random` gives a number from 0 to 1. */
  constructor(file, random) {
    this.file = file;
    this.#random = random;
  }

  startServer({ keepsState }) {
    this.stopServer();
    if (!keepsState) this.#disk = { values: new Map(), revision: 0 };
    const topology = new Topology(this.file);
    const from = parseUdpEndpoint(topology.mapServer.listen);
    const server = new MapServer({
      topology,
      siteKey: (site) => site.key.bytes(),
      log,
      refusals: new Refusals(log),
      wire: {
        send: (to, bytes) => server === this.server && this.#send({ from, to, bytes }),
        isSelf: (peer) => nameOf(peer) === nameOf(from),
        relayAck() {},
      },
      openBucket: (mirrors) => memoryBucket(this.#disk, mirrors),
    });
    this.server = server;
    server.expiry.start();
    this.#listeners.set(nameOf(from), ({ from, bytes }) => {
      if (server === this.server) server.dispatcher.receive(bytes, { via: 'udp', ...from });
    });
  }

  reloadServer() {
    this.server?.configure(new Topology(this.file));
  }

  stopServer() {
    this.server?.close();
    this.server = undefined;
  }

  startRouter(name) {
    this.stopRouter(name);
    const topology = new Topology(this.file);
    const site = topology.site(name);
    const endpoint = parseUdpEndpoint(topology.mapServer.listen);
    const { address } = site.rlocs[0];
    const sharesHost = formatAddress(address) === formatAddress(endpoint.address);
    const common = {
      site: routerSite(site),
      environment: { now: Date.now, random: () => Math.floor(this.#random() * 2 ** 32), send: this.#send },
      mapServer: { endpoint, key: site.key.bytes(), wallClock: Date.now },
      knownSites: [...topology.sites.values()].filter((other) => other !== site).map(knownSite),
      port: sharesHost ? 40_000 + Math.floor(this.#random() * 1000) : CONTROL_PORT,
    };
    const itr = new Itr({ ...common, subscribeAs: name });
    const etr = new Etr({ ...common, onServerBack: () => itr.refreshMappings() });
    const socket = nameOf({ address, port: common.port });
    this.#listeners.set(socket, (datagram) => itr.receive(datagram) && etr.receive(datagram));
    this.routers.set(name, { itr, etr, socket });
    etr.register();
  }

  /** Takes the file's planes and prefixes without a restart. */
  reloadRouter(name) {
    const site = routerSite(new Topology(this.file).site(name));
    this.routers.get(name)?.itr.configure(site);
    this.routers.get(name)?.etr.advertise(site);
  }

  stopRouter(name, { withdraws = false } = {}) {
    const router = this.routers.get(name);
    if (withdraws) router?.etr.withdraw();
    this.#listeners.delete(router?.socket);
    this.routers.delete(name);
  }

  /** Where the site's router sends a packet for the address, as `PLANE to RLOC`, or why it does not. */
  route(name, address) {
    if (!this.#packets.has(address))
      this.#packets.set(address, ipv4(udp(), { destination: toHex(parseAddress(address)) }));
    arena.reset();
    const packet = arena.load(this.#packets.get(address), 'ipv4', 0);
    classify(packet);
    const way = this.routers.get(name)?.itr.route(packet) ?? 'stopped';
    if (typeof way === 'string') return way;
    return `${way.plane.name} to ${formatAddress(new Uint8Array(way.addresses.buffer, 4))}`;
  }

  async tick() {
    vi.advanceTimersByTime(TICK_MS);
    for (const { itr, etr } of this.routers.values()) {
      itr.tick();
      etr.tick();
    }
    const isDue = ({ at }) => at <= Date.now();
    for (let due = this.#inFlight.filter(isDue); due.length > 0; due = this.#inFlight.filter(isDue)) {
      this.#inFlight = this.#inFlight.filter((datagram) => !isDue(datagram));
      for (const datagram of due) this.#listeners.get(nameOf(datagram.to))?.(datagram);
      await settle();
    }
  }

  #send = (datagram) => {
    const { loss, late, repeat } = this.faults;
    for (let copies = this.#random() < repeat ? 2 : 1; copies > 0; copies--) {
      const at = Date.now() + (this.#random() < late ? this.#random() * 5000 : 0);
      if (this.#random() >= loss) this.#inFlight.push({ ...datagram, at });
    }
  };
}
