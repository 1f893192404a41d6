// Packets through routing, encapsulation and decapsulation, with both outer checksums in software.
import { GCProfiler } from 'node:v8';
import { pattern } from '@support/bytes.ts';
import { arena, kindOf, site } from '@support/engine.ts';
import { ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { parseAddress, parsePrefix } from '@underpass/codecs';
import { Batch, classify, Decapsulator, Encapsulator, PLANE_NAMES, PLANES } from '@underpass/dataplane';
import { Itr, recordsOf } from '@underpass/mapping';
import { rateInC } from '../baselines/c.ts';
import { compare, figure, rate } from '../harness.ts';

const UDP = 17;
const BATCH = 256;
const PACKET_LENGTH = 100;
const NONCE_FLAG = 0x80;
const hex = (value, digits) => value.toString(16).padStart(digits, '0');
const SETTINGS = {
  instance: 7,
  eids: ['10.0.0.0/8', '2001:db8::/32'].map(parsePrefix),
  nic: { tx: 'none', rx: 'none' },
};

/** A sender's routing, as the testbed and the router do it, with a fixed mapping for each peer's prefixes. */
function itrFor(sender, peers) {
  const routerSite = (settings) => ({
    settings,
    rlocs: [
      ...settings.rlocs.map((address) => ({ address, priority: 1, weight: 100 })),
      ...(settings.spare ? [{ address: settings.spare, priority: 2, weight: 100 }] : []),
    ],
  });
  return new Itr({
    site: routerSite(sender),
    environment: { now: () => 0, random: () => 1, send() {} },
    mappings: peers.flatMap((peer) => recordsOf(routerSite(peer))),
  });
}

/** Gives a function that takes the next batch of `packets` there and back. */
function roundTrip({ packets, itr, receiver, templates = true, renewsNonce = false }) {
  const encapsulator = new Encapsulator(arena, { templates });
  const decapsulator = new Decapsulator(arena, receiver, { role: 'router', templates });
  const [wire, delivered] = [new Batch(), new Batch()];
  const kinds = packets.map(kindOf);
  let next = 0;
  let nonce = 0;

  return () => {
    arena.reset();
    wire.clear();
    delivered.clear();
    for (let id = 0; id < BATCH; id++) {
      const packet = arena.load(packets[next], kinds[next], id);
      next = next + 1 < packets.length ? next + 1 : 0;
      const tunnel = classify(packet) ? itr.route(packet) : 'malformed-packet';
      if (typeof tunnel === 'string') throw new Error(`a packet had no route: ${tunnel}`);
      if (renewsNonce) {
        tunnel.signals.flags = NONCE_FLAG;
        tunnel.signals.nonce = nonce++ & 0xffff;
      }
      encapsulator.encapsulate(packet, tunnel, wire);
    }
    for (let index = 0; index < wire.count; index++) decapsulator.decapsulate(wire.at(index), delivered);
    if (delivered.count !== BATCH) throw new Error(`${delivered.count} of ${BATCH} packets were delivered`);
  };
}

/** The C loop's work: 100-byte packets, in 256 flows over 256 routes to one peer. */
function onePeer(plane) {
  const [sender, receiver] = [0, 1].map((index) =>
    site(index, {
      ...SETTINGS,
      planes: [plane],
      instance: plane === 'gue1' ? 0 : 7,
      rlocs: [site(index).rlocs[0]],
    }),
  );
  const eids = Array.from({ length: 256 }, (_, route) => parsePrefix(`10.${route}.0.0/16`));
  const packets = Array.from({ length: 256 }, (_, flow) =>
    ipv4(udp({ sourcePort: flow, payload: pattern(PACKET_LENGTH - 28) }), {
      destination: `0a${hex((flow * 37) & 0xff, 2)}0001`,
    }),
  );
  return { packets, itr: itrFor(sender, [{ ...receiver, eids }]), receiver };
}

/** 10,000 flows in no order, to 100 peers on five planes. One receiver stands for them all. */
function manyPeers() {
  const planes = ['lisp-gpe', 'gue', 'vxlan', 'geneve', 'vxlan-gpe'];
  const peers = Array.from({ length: 100 }, (_, peer) =>
    site(1, {
      ...SETTINGS,
      planes: [planes[peer % planes.length]],
      rlocs: [site(1).rlocs[peer % 2]],
      eids: [`10.${peer}.0.0/16`, `2001:db8:${hex(peer, 1)}::/48`].map(parsePrefix),
    }),
  );
  // The ITR takes mappings with the same locators for one peer, so each is given a spare locator of its own.
  for (const [index, peer] of peers.entries()) peer.spare = parseAddress(`198.51.100.${index}`);
  let state = 1;
  const below = (limit) => {
    state = (state * 48_271) % 0x7fffffff;
    return state % limit;
  };
  const packets = Array.from({ length: 10_000 }, (_, flow) => {
    // The simple IMIX: seven small packets, four middling and one large.
    const draw = below(12);
    const payload = pattern(draw < 7 ? 12 : draw < 11 ? 536 : 1400);
    const segment = (below(4) ? tcp : udp)({ sourcePort: flow, payload });
    const [peer, ttl] = [below(100), 60 + below(5)];
    return below(2)
      ? ipv4(segment, { destination: `0a${hex(peer, 2)}${hex(flow, 4)}`, ttl })
      : ipv6(segment, { destination: `20010db8${hex(peer, 4)}${hex(flow, 20)}`, hopLimit: ttl });
  });
  return { packets, itr: itrFor(site(0, { ...SETTINGS, planes }), peers), receiver: site(1, SETTINGS) };
}

/** The heap's size moves by pages, so it takes a million packets to tell a byte each. */
function heapBytesPerPacket(run) {
  const batches = 4000;
  const profiler = new GCProfiler();
  profiler.start();
  let allocated = -process.memoryUsage().heapUsed;
  for (let batch = 0; batch < batches; batch++) run();
  allocated += process.memoryUsage().heapUsed;
  for (const { beforeGC, afterGC } of profiler.stop().statistics)
    allocated += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  return allocated / (batches * BATCH);
}

const millions = (run) => () => rate(BATCH, run) / 1e6;
const cLoop = () => rateInC('tunnel', String(PACKET_LENGTH)) / 1e6;
const allocations = [];

const wanted = process.env.PLANES?.split(',') ?? PLANE_NAMES.filter((name) => PLANES[name].protocol === UDP);
for (const plane of wanted) {
  const run = roundTrip(onePeer(plane));
  const reach = { atLeast: PLANES[plane].omitsInnerChecksum ? 0.12 : 0.25 };
  await compare(
    { work: `Encapsulate and decapsulate, ${plane}`, baseline: 'C loop', unit: 'Mpps', reach },
    millions(run),
    cLoop,
  );
  allocations.push(heapBytesPerPacket(run));
}

// A new nonce in every header leaves each end with a template that is of no use.
const missing = { ...onePeer('lisp-gpe'), renewsNonce: true };
for (const [work, traffic, atLeast] of [
  ['10,000 flows to 100 peers, both families, mixed sizes', manyPeers(), 1],
  ['Every packet misses its template', missing, 0.8],
]) {
  const [run, general] = [roundTrip(traffic), roundTrip({ ...traffic, templates: false })];
  await compare(
    { work, baseline: 'no templates', unit: 'Mpps', reach: { atLeast } },
    millions(run),
    millions(general),
  );
  allocations.push(heapBytesPerPacket(run));
}
figure('Heap allocated, in the row that takes most', Math.max(...allocations), 'bytes a packet', {
  atMost: 1,
});
