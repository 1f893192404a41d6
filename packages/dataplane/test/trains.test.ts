// Trains are held to the general code, which cuts and merges by copying.

import { concat } from '@support/bytes.ts';
import { arena, bytesOf, kindOf, LOCATORS, path } from '@support/engine.ts';
import { ethernet, ipv4, ipv6, TcpFlags, tcp, udp } from '@support/packets.ts';
import {
  adoptPacket,
  Batch,
  Merger,
  Outer,
  PLANE_NAMES,
  TrainCutter,
  TrainJoiner,
  verifyTransport,
} from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test } from 'vitest';

const OUTER_HEADERS = { 4: 28, 6: 48 };
const ON_TRAINS = ['lisp', 'lisp-l2', 'lisp-gpe', 'gue', 'gue1', 'vxlan', 'vxlan-gpe', 'geneve'];

const cases = (planes, gue = [{}]) =>
  fc.record({
    plane: fc.constantFrom(...planes),
    gue: fc.constantFrom(...gue),
    family: fc.constantFrom(4, 6),
    inner: fc.constantFrom(4, 6),
    isFrame: fc.boolean(),
    isTcp: fc.nat(3).map(Boolean),
    rco: fc.boolean(),
    flags: fc.constantFrom(0, TcpFlags.psh, TcpFlags.fin, TcpFlags.cwr),
    segmentSize: fc.integer({ min: 50, max: 1500 }),
    length: fc.integer({ min: 1, max: 9000 }),
  });

function setUp({ plane, gue, family, inner, isFrame, isTcp, rco, flags, segmentSize, length }) {
  const payload = Uint8Array.from({ length }, (_, index) => index * 7 + (index >> 8));
  const transport = isTcp
    ? tcp({
        payload,
        checksum: 'seed',
        flags: TcpFlags.ack | flags,
        sequence: 2 ** 32 - 2000,
        options: new Uint8Array(12).fill(1),
      })
    : udp({ payload, checksum: 'seed' });
  const packet = inner === 4 ? ipv4(transport, { id: 0xfffe, tos: 2 }) : ipv6(transport);
  const settings = { rco, gue, nic: { tx: 'specific', rx: 'none' } };
  const way = () => path(plane, { family, settings, role: 'router', mtu: 1500 });
  function load() {
    arena.reset();
    const loaded = arena.load(isFrame ? ethernet(packet) : packet, isFrame ? 'ethernet' : kindOf(packet), 0);
    adoptPacket(loaded);
    loaded.segmentSize = segmentSize;
    return loaded;
  }
  const general = way();
  const out = new Batch();
  const whole = load();
  fc.pre(!general.tunnel.refusal(whole));
  general.encapsulator.encapsulate(whole, general.tunnel, out);
  return { way, load, sent: bytesOf(out), summed: general.summed().senderHost };
}

const spansOf = (train) =>
  Array.from({ length: train.spanCount }, (_, span) =>
    arena.bytes.slice(train.startOf(span), train.startOf(span) + train.lengthOf(span)),
  );
const hex = (bytes) => Buffer.from(bytes).toString('hex');

test('a train that is cut has the datagrams that the general code makes, and counts what it sums', () => {
  const planesOnTrains = new Set();
  const gue = [{}, {}, { cookie: new Uint8Array(8) }, { crc: true }, { transformKey: new Uint8Array(16) }];
  fc.assert(
    fc.property(cases(PLANE_NAMES, gue), (given) => {
      const { way, load, sent, summed } = setUp(given);
      const ours = way();
      const cutter = new TrainCutter(arena, ours.encapsulator);
      const out = new Batch();
      if (!cutter.cut(load(), ours.tunnel, out)) return;
      planesOnTrains.add(given.plane);
      const [first, ...rest] = sent;
      const spans = spansOf(cutter.train);
      expect(bytesOf(out).map(hex)).toEqual([hex(first)]);
      expect(rest.map((_, index) => hex(spans[2 * index]) + hex(spans[2 * index + 1]))).toEqual(
        rest.map((bytes) => hex(bytes.subarray(OUTER_HEADERS[given.family]))),
      );
      expect(cutter.train.segments).toBe(sent.length);
      // It is spared the outer addresses of each segment but the first.
      expect(ours.summed().senderHost).toBe(summed - rest.length * ours.tunnel.addresses.byteLength);
    }),
    { numRuns: 300 },
  );
  expect(planesOnTrains).toEqual(new Set(ON_TRAINS));
});

/** What a device would be given for the datagrams, which lie end to end. */
function receive({ decapsulator, tunnel }, datagrams, outerFields, onTrains) {
  arena.reset();
  const outer = Object.assign(new Outer(), outerFields, { port: tunnel.port });
  outer.setAddresses(...LOCATORS[tunnel.version]);
  const { start, end } = arena.load(concat(...datagrams), 'ipv4', 0);
  const size = datagrams[0].length;
  const joiner = new TrainJoiner(arena, decapsulator);
  const [admitted, merged] = [new Batch(), new Batch()];
  let train = null;
  for (let at = start; at < end && !train; at += size) {
    const [datagram, out] = [arena.describe(at, Math.min(size, end - at), 'ipv4', at), new Batch()];
    joiner.remember(datagram);
    decapsulator.decapsulateDatagram(datagram, outer, out);
    if (out.count === 0) continue;
    if (datagram.checksum === 'none' && verifyTransport(datagram, datagram.ip, decapsulator.meter) === 'good')
      datagram.checksum = 'unnecessary';
    admitted.add(datagram);
    if (onTrains && at === start && joiner.join(datagram, end)) train = joiner.train;
  }
  new Merger(arena, decapsulator.meter, 'partial').merge(admitted, merged);
  const first = train ? admitted.at(0) : merged.packets()[0];
  return {
    joined: train?.segments ?? 0,
    bytes: first && hex(concat(first.bytes(), ...(train ? spansOf(train) : []))),
    offload: first?.segmentSize && [first.checksum, first.checksumStart - first.start, first.segmentSize],
  };
}

test('a train that is joined is the packet that the merger makes, whatever befalls a later segment', () => {
  let whole = 0;
  let broken = 0;
  const damage = fc.option(fc.record({ datagram: fc.nat(), at: fc.nat(110), bit: fc.nat(7) }), { freq: 3 });
  const outerFields = fc.record({ ttl: fc.constantFrom(64, 9), trafficClass: fc.constantFrom(0, 3) });
  fc.assert(
    fc.property(cases(ON_TRAINS), damage, outerFields, (given, harm, outer) => {
      const { way, sent } = setUp({ ...given, isTcp: true, segmentSize: 100 + (given.segmentSize % 1200) });
      const datagrams = sent.map((bytes) => bytes.slice(OUTER_HEADERS[given.family]));
      fc.pre(datagrams.length > 1 && datagrams.length <= 64);
      const ours = way();
      const harmed = harm && 1 + (harm.datagram % (datagrams.length - 1));
      if (harm) datagrams[harmed][harm.at] ^= 1 << harm.bit;

      const { joined, ...got } = receive(ours, datagrams, outer, true);
      if (joined === 0) return;
      // It may stop at a difference that the general code passes over, such as a reserved bit, but no sooner.
      expect(joined).toBeGreaterThanOrEqual(harmed ?? datagrams.length);
      const { joined: _none, ...expected } = receive(way(), datagrams.slice(0, joined), outer, false);
      expect(got).toEqual(expected);
      if (joined === datagrams.length) whole++;
      else broken++;
    }),
    { numRuns: 300 },
  );
  expect(Math.min(whole, broken)).toBeGreaterThan(15);
});

test('a segment does not ride on the HMAC of the one before', () => {
  const hmac = { keyId: 1, key: new Uint8Array(32) };
  const given = {
    plane: 'gue',
    gue: { hmac },
    family: 4,
    inner: 4,
    isTcp: true,
    flags: 0,
    segmentSize: 500,
    length: 1000,
  };
  const { way, sent } = setUp({ ...given, rco: true });
  const [first, second] = sent.map((bytes) => bytes.slice(OUTER_HEADERS[4]));
  second.set(first.subarray(0, 4 + 4 * (first[0] & 0x1f)));
  const ours = way();
  const { joined, bytes } = receive(ours, [first, second], {}, true);
  expect([joined, bytes.length / 2]).toEqual([0, 552]);
});
