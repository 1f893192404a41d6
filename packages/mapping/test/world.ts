// A clock, a wire and a scripted map-server for the state machines.
import { toHex } from '@support/bytes.ts';
import { arena, kindOf, site as settingsOf } from '@support/engine.ts';
import { ipv4, udp } from '@support/packets.ts';
import { formatAddress, parseAddress, parsePrefix } from '@underpass/codecs';
import { decodeControl, encodeControl, encodeSigned } from '@underpass/codecs/lisp-control';
import { classify } from '@underpass/dataplane';
import { Itr, recordsOf, TICK_MS } from '../src/index.ts';

export const KEY = Buffer.from('the site key');
export const SERVER = { address: parseAddress('192.0.2.100'), port: 4342 };
export const mapServer = { endpoint: SERVER, key: KEY, wallClock: () => 1.8e12 };

/** Site 0 is 10.1.0.0/16 at 192.0.2.1, and site 1 is 10.2.0.0/16 at 192.0.2.2. */
export function site(index, { rlocs = [`192.0.2.${index + 1}`], ...settings } = {}) {
  const own = rlocs
    .map((rloc) => (typeof rloc === 'string' ? { address: rloc } : rloc))
    .map((rloc) => ({ priority: 1, weight: 100, ...rloc, address: parseAddress(rloc.address) }));
  const addresses = own.map(({ address }) => address);
  return { settings: settingsOf(index, { planes: ['lisp'], ...settings, rlocs: addresses }), rlocs: own };
}

export const prefix = (text, instance = 0) => ({ ...parsePrefix(text), instance });

export function record(text, locators = ['192.0.2.2'], fields = {}) {
  const full = locators
    .map((locator) => (typeof locator === 'string' ? { address: locator } : locator))
    .map(({ address, ...rest }) => ({
      priority: 1,
      weight: 100,
      reachable: true,
      ...rest,
      address: address && parseAddress(address),
    }));
  return { eid: prefix(text), ttlMinutes: 10, locators: full, ...fields };
}

export function load(bytes, kind = kindOf(bytes)) {
  arena.reset();
  const packet = arena.load(bytes, kind, 0);
  if (!classify(packet)) throw new Error('the test packet is malformed');
  return packet;
}

export const packetTo = (address = '10.2.0.1', sourcePort = 1000) =>
  load(ipv4(udp({ sourcePort }), { destination: toHex(parseAddress(address)) }));

export function destinationOf(result) {
  if (typeof result === 'string') return result;
  const addresses = new Uint8Array(result.addresses.buffer);
  return formatAddress(addresses.subarray(addresses.length / 2));
}

export class World {
  time = 0;
  /** Every datagram sent, with its message decoded and taken out of any ECM. */
  sent = [];
  /** Each gets a `tick`. */
  machines = [];
  #state = 1;

  now = () => this.time;
  wallClock = () => 1.8e12 + this.time;
  random = () => {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return this.#state;
  };
  send = (datagram) => {
    const outer = decodeControl(datagram.bytes);
    this.sent.push({ ...datagram, message: outer.type === 'ecm' ? decodeControl(outer.payload) : outer });
  };

  add(machine) {
    this.machines.push(machine);
    return machine;
  }

  pass(ms, eachTick = () => {}) {
    for (const end = this.time + ms; this.time < end; ) {
      this.time += TICK_MS;
      for (const machine of this.machines) machine.tick();
      eachTick();
    }
  }

  /** Moves the clock with one tick alone. */
  jump(ms) {
    this.time += ms - TICK_MS;
    this.pass(TICK_MS);
  }

  /** Removes and returns the datagrams whose message matches. */
  take(matches = () => true) {
    const taken = this.sent.filter(({ message }) => matches(message));
    this.sent = this.sent.filter((datagram) => !taken.includes(datagram));
    return taken;
  }

  requests = () => this.take(({ type, probe, smr }) => type === 'map-request' && !probe && !smr);
}

export const fromServer = (bytes) => ({ from: SERVER, to: SERVER, bytes });
export const reply = (nonce, records) => fromServer(encodeControl({ type: 'map-reply', nonce, records }));
export const notify = (nonce, records, secret = KEY) =>
  fromServer(encodeSigned({ type: 'map-notify', nonce, records }, { secret }));

/** An ITR of site 0 that asks a map-server. `learn` makes it ask, and answers. */
export function askingItr(options = {}) {
  const world = new World();
  const itr = world.add(new Itr({ site: site(0), environment: world, mapServer, ...options }));
  const answer = (records, build = reply) => {
    const { nonce } = world.requests().at(-1).message;
    itr.receive(build(nonce, records));
    return nonce;
  };
  const learn = (address, records, build = reply) => {
    itr.route(packetTo(address));
    return answer(records, build);
  };
  const where = (address = undefined) => destinationOf(itr.route(packetTo(address)));
  return { world, itr, answer, learn, where };
}

/** An ITR of site 0 with fixed mappings: a site's own, or a list of records. */
export function staticItr(own, peer, options = {}) {
  const world = new World();
  const mappings = Array.isArray(peer) ? peer : recordsOf(peer);
  return { world, itr: world.add(new Itr({ site: own, environment: world, mappings, ...options })) };
}
