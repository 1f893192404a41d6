// The general code is the oracle: with templates, any history of packets and changes must end the same.
import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { arena, kindOf, path, site, verdictsOf } from '@support/engine.ts';
import { mutationRuns } from '@support/mutation.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, tcp, udp } from '@support/packets.ts';
import {
  adoptNested,
  adoptPacket,
  Batch,
  Decapsulator,
  Encapsulator,
  Nic,
  Outer,
  PLANE_NAMES,
  PLANES,
  RECEIVE_MODES,
  TRANSMIT_MODES,
} from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';

const UDP_PLANES = PLANE_NAMES.filter((name) => PLANES[name].protocol === 17);
const LOCATORS = [0, 1].map((index) => site(index).rlocs[1]);
const some = (...values) => fc.constantFrom(...values);
const optional = (choices) => fc.record(choices, { requiredKeys: [] });

const settings = optional({
  rco: some(true, true, false),
  instance: some(0, 7),
  udpChecksum: fc.boolean(),
  zeroChecksumPeers: some(LOCATORS),
  groupPolicy: some(5),
  ioam: some(undefined, { nodeId: 1, slots: 2 }),
  geneveOptions: some([{ class: 1, type: 0x81, data: pattern(8) }]),
  vlanPriority: some(true),
  gue: some({}, { natChecksum: true }, { checksum: true }, { cookie: pattern(8) }, { fragment: true }),
  nic: fc.record({
    tx: some(...TRANSMIT_MODES),
    rx: some(...RECEIVE_MODES),
    zeroPass: some(false, false, true),
  }),
});

const inner = fc
  .record({
    transport: some(tcp, udp, ({ payload }) => raw(1, payload)),
    checksum: some('good', 'seed', 'seed', 0),
    sourcePort: fc.nat(0xffff),
    size: some(0, 1, 33, 180, 240, 300),
    ttl: some(64, 9),
    tos: some(0, 0x2b),
    form: some(
      'ipv4',
      'ipv4',
      'ipv4',
      'ipv6',
      'options',
      'stray',
      'frame',
      'tagged',
      'padded',
      'nsh',
      'nested',
    ),
  })
  .map(({ transport, checksum, sourcePort, size, ttl, tos, form }) => {
    const segment = transport({ checksum, sourcePort, payload: pattern(size) });
    const plain = (more = {}) => ipv4(segment, { ttl, tos, ...more });
    const vxlan = () => concat(fromHex('08000000 00006400'), ethernet(plain()));
    return {
      ipv4: () => ['ipv4', plain()],
      ipv6: () => ['ipv6', ipv6(segment, { hopLimit: ttl, trafficClass: tos })],
      options: () => ['ipv4', plain({ options: fromHex('01010100') })],
      stray: () => ['ipv4', plain({ destination: '0a630001' })],
      frame: () => ['ethernet', ethernet(plain())],
      tagged: () => ['ethernet', ethernet(plain(), { tags: [0xa00a] })],
      padded: () => ['ethernet', concat(ethernet(plain()), pattern(3))],
      nsh: () => ['nsh', concat(fromHex('0fc20201 00002aff'), plain())],
      nested: () => ['ipv4', ipv4(udp({ destinationPort: 4789, checksum, payload: vxlan() }))],
    }[form]();
  });

const tunnelChange = optional({
  mtu: some(300, 1500),
  port: some(4341, 4789, 6080),
  signals: fc.record({
    flags: some(0, 0x80, 0xa0, 0x50),
    nonce: fc.nat(1),
    sourceVersion: fc.nat(1),
    destinationVersion: fc.nat(1),
    locatorStatus: fc.nat(1),
  }),
});

function describePacket(packet) {
  const { kind, checksum, start, checksumStart, checksumOffset, flowHash, verified } = packet;
  const field = ['partial', 'deferred'].includes(checksum) && [checksumStart - start, checksumOffset];
  return [toHex(packet.bytes()), kind, checksum, field, flowHash, verified].join();
}

function send(encapsulator, tunnel, [kind, bytes], segmentSize = 0) {
  arena.reset();
  const [packet, out] = [arena.load(bytes, kind, 0), new Batch()];
  if (!(adoptNested(packet) || adoptPacket(packet)) || tunnel.refusal(packet)) return undefined;
  packet.segmentSize = segmentSize;
  encapsulator.encapsulate(packet, tunnel, out);
  const { plan, cut, remotePairs, saved, meter } = encapsulator;
  return [out.packets().map(describePacket), verdictsOf(out), plan.why, cut, remotePairs, saved, meter.bytes];
}

test('a sender makes the same packets, by the same plan and work', () => {
  const step = fc.record({
    change: fc.oneof({ weight: 4, arbitrary: some({}) }, { weight: 1, arbitrary: tunnelChange }),
    packet: inner,
    segmentSize: some(0, 0, 0, 0, 100),
  });
  const steps = fc.array(step, { minLength: 30, maxLength: 30 });
  fc.assert(
    fc.property(some(...UDP_PLANES), some(4, 6), settings, steps, (plane, family, settings, history) => {
      const [general, templated] = [false, true].map((templates) => {
        const { tunnel } = path(plane, { family, settings, mtu: 300 });
        const encapsulator = new Encapsulator(arena, { templates });
        return history.map(({ change: { signals, ...change }, packet, segmentSize }) => {
          Object.assign(Object.assign(tunnel, change).signals, signals);
          return send(encapsulator, tunnel, packet, segmentSize);
        });
      });
      expect(templated).toEqual(general);
    }),
    mutationRuns(200),
  );
});

/** Keeps an IPv4 header's checksum right, so that it is some other check that meets the damage. */
function damaged(bytes, edits, length) {
  const copy = bytes.slice(0, bytes.length - Math.min(length, bytes.length - 20));
  for (const [at, bit] of edits) copy[at % copy.length] ^= 1 << bit;
  if (copy[0] !== 0x45 || edits.length === 2) return copy;
  viewOf(copy).setUint16(10, 0);
  viewOf(copy).setUint16(10, ~slowSum(copy.subarray(0, 20)));
  return copy;
}

/** Takes the outer headers off as a UDP socket would, whatever is wrong with them. */
function fromSocket(decapsulator, packet, out) {
  const { view, start } = packet;
  const outer = new Outer();
  const [addresses, header] = packet.kind === 'ipv4' ? [12, 20] : [8, 40];
  if (packet.length < header + 8) return;
  outer.version = packet.kind === 'ipv4' ? 4 : 6;
  outer.addresses.set(packet.bytes().subarray(addresses, header));
  outer.port = view.getUint16(start + header + 2);
  packet.start += header + 8;
  decapsulator.decapsulateDatagram(packet, outer, out, view.getUint16(start + header + 6) !== 0);
}

function receive(decapsulator, bytes, { vouched, countsWork, isDatagram }) {
  arena.reset();
  const [packet, out] = [arena.load(bytes, kindOf(bytes), 0), new Batch()];
  const { arrival, meter } = decapsulator;
  new Nic(arena, arrival.site.nic).receive(packet);
  if (vouched) Object.assign(packet, { checksum: 'unnecessary', verified: 1 });
  if (isDatagram) fromSocket(decapsulator, packet, out);
  else decapsulator.decapsulate(packet, out);
  const { plane, instance, groupPolicy, remoteCount, innerChecksum, warning, signals, outer } = arrival;
  const learnt = [plane?.name, instance, groupPolicy, remoteCount, innerChecksum, warning, signals.flags];
  const heard = [signals.flags & 0x80 && signals.nonce, outer.key(), outer.ttl, outer.trafficClass];
  return [
    out.packets().map(describePacket),
    verdictsOf(out),
    out.count > 0 && [learnt, heard].join(),
    countsWork && meter.bytes,
  ];
}

test('a receiver gives the same packets and verdicts, and a host does the same work', () => {
  const step = fc.record({
    sender: fc.nat(2),
    packet: inner,
    edits: fc.array(fc.tuple(fc.noBias(fc.nat(70)), fc.nat(7)), { maxLength: 2 }),
    shortBy: some(0, 0, 0, 0, 1, 30),
    vouched: fc.boolean(),
    isDatagram: some(false, false, true),
    change: some(
      ...Array(20),
      { refuseGroups: [5] },
      { rco: false },
      { planes: ['gue'] },
      { instance: 9 },
      {},
    ),
  });
  const sender = fc.record({ plane: some(...UDP_PLANES), family: some(4, 6), change: tunnelChange });
  const scene = fc.record({
    role: some('host', 'router', 'observer'),
    senders: fc.tuple(sender, sender, sender),
    settings,
    history: fc.array(step, { minLength: 12, maxLength: 12 }),
  });
  fc.assert(
    fc.property(scene, ({ role, senders, settings, history }) => {
      const paths = senders.map(({ plane, family, change }) => {
        const made = path(plane, { family, settings, sender: { nic: { tx: 'none' } } });
        Object.assign(made.tunnel.signals, change.signals);
        return made;
      });
      const frames = history.map(
        ({ sender, packet: [kind, bytes] }) => paths[sender].send(bytes, { kind }).wire,
      );
      const [general, templated] = [false, true].map((templates) => {
        const decapsulator = new Decapsulator(arena, site(1, settings), { role, templates });
        return history.flatMap(({ edits, shortBy, vouched, change, isDatagram }, index) =>
          frames[index].flatMap((frame) => {
            const countsWork = role === 'host';
            const first = receive(decapsulator, frame, { countsWork, isDatagram });
            if (change) decapsulator.configure(site(1, { ...settings, ...change }));
            return [
              first,
              receive(decapsulator, damaged(frame, edits, shortBy), { vouched, countsWork, isDatagram }),
            ];
          }),
        );
      });
      expect(templated).toEqual(general);
    }),
    mutationRuns(200),
  );
});

test.each(UDP_PLANES.filter((name) => !name.includes('compact')))(
  '%s is asked once for many flows',
  (name) => {
    const calls = ['encapsulate', 'decapsulate'].map((method) => vi.spyOn(PLANES[name], method));
    onTestFinished(() => vi.restoreAllMocks());
    const { cross } = path(name, { settings: { rco: true } });
    for (let flow = 1; flow < 5; flow++) {
      const packet = (checksum) =>
        ipv4(tcp({ sourcePort: flow, payload: pattern(flow), checksum }), { ttl: flow });
      expect(cross(packet('seed')).delivered).toEqual([packet('good')]);
    }
    expect(calls.map(({ mock }) => mock.calls.length)).toEqual([1, 1]);
  },
);
