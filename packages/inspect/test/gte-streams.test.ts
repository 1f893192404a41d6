import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { ipv4, ipv6, TcpFlags, tcp, udp } from '@support/packets.ts';
import { Arena } from '@underpass/dataplane';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChecksumJudge, GteStreams, Walker } from '../src/index.ts';

const walker = new Walker();
const judge = new ChecksumJudge();
const arena = new Arena();
const streams = new GteStreams(arena);

function follow(packets) {
  arena.reset();
  const steps = [
    ...packets.map((packet) => streams.read(walker.walk(packet, { link: 'ip' }))),
    streams.close(),
  ];
  const messages = steps.flatMap((step) => step?.messages ?? []);
  return {
    lost: steps.reduce((sum, step) => sum + (step ? step.unreadable + step.cutOff : 0), 0),
    messages: messages.map(({ packet }) => toHex(packet.bytes())),
    findings: messages.flatMap(({ packet, options }) => judge.judge(packet.bytes(), options)),
  };
}

const toGte = (sequence, payload, more = {}) => tcp({ destinationPort: 6080, sequence, payload, ...more });
const segment = (...args) => ipv4(toGte(...args));
const syn = (sequence) => segment(sequence - 1, undefined, { flags: TcpFlags.syn });
const framed = (message) => concat(Uint8Array.of(0, 0, 0, message.length), message);
const MESSAGES = [10, 0, 77].map((length) => ipv4(udp({ payload: pattern(length) })));
const STREAM = concat(...MESSAGES.map(framed));

test('segments may be cut anywhere, overlap, repeat, overtake each other and wrap', () => {
  const start = 0xffffffc0;
  const pieces = fc.array(fc.tuple(fc.nat(STREAM.length), fc.nat(60)));
  const cover = fc.shuffledSubarray(
    [0, 50, 100, 150].map((at) => [at, 50]),
    { minLength: 4 },
  );
  fc.assert(
    fc.property(pieces, cover, (some, rest) => {
      const segments = [...some, ...rest].map(([at, length]) =>
        segment(start + at, STREAM.subarray(at, at + length)),
      );
      expect(follow([syn(start), ...segments])).toMatchObject({ messages: MESSAGES.map(toHex), lost: 0 });
    }),
  );
});

test("the draft's example gives UDP datagrams under its template, right even after a NAT", () => {
  const addresses = {
    source: '20010db800000000c099000100020000',
    destination: '20010db800000000a92a000700080001',
  };
  const datagram = ipv6(udp({ payload: pattern(7), checksum: 'seed' }), addresses).subarray(40);
  const control = '00000008 20100000 00000002  0010 20110000 02110280 00000006 c5490000';
  expect(follow([segment(1, concat(fromHex(`${control} 000f`), datagram))])).toMatchObject({
    messages: [`0211028000000006c5490000${toHex(datagram)}`],
    findings: [{ layer: 'udp', cause: 'remote' }],
  });
});

test("a transport packet is judged with its connection's addresses", () => {
  const message = framed(concat(fromHex('00110000'), ipv6(udp()).subarray(40)));
  const { findings } = follow([ipv6(toGte(1, message)), ipv4(toGte(1, message))]);
  expect(findings.map(({ cause }) => cause)).toEqual(['matches', 'mismatch']);
});

test('after a missing segment, it carries on from the next that starts a message', () => {
  expect(follow([segment(0, STREAM.subarray(0, 30)), segment(42, STREAM.subarray(42))])).toMatchObject({
    messages: MESSAGES.slice(1).map(toHex),
    lost: 1,
  });
});

test('another protocol on the same port gives no message', () => {
  expect(follow([segment(1, Buffer.from('GET / HTTP/1.1'))])).toMatchObject({ messages: [], lost: 1 });
});
