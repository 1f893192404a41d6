import { pattern } from '@support/bytes.ts';
import { ipv4, ipv6, raw, TcpFlags, tcp, udp } from '@support/packets.ts';
import { describe, expect, test } from 'vitest';
import { MOST_FLOWS } from '../src/boxes/firewall.ts';
import { bareLink, outerChecksum, word } from './rig.ts';

const firewall = (settings) => bareLink({ via: [{ box: 'firewall', ...settings }] });
const toPort = (destinationPort, transport = udp) => ipv4(transport({ destinationPort }));
const answer = (transport) =>
  ipv4(transport({ sourcePort: 2000, destinationPort: 1000 }), {
    source: '0a020001',
    destination: '0a010001',
  });

test('the first rule that matches the protocol, port and sender decides', () => {
  const cross = firewall({
    rules: [
      { action: 'accept', protocol: 'udp', ports: [53] },
      { action: 'reject', ports: [53, 4789] },
      { action: 'drop', protocol: 'udp', from: 'west' },
      { action: 'drop', protocol: 47 },
    ],
  });
  const packets = [
    toPort(53),
    toPort(53, tcp),
    toPort(4789),
    toPort(9),
    toPort(9, tcp),
    ipv4(raw(47, pattern(8))),
  ];
  expect(cross(packets)).toMatchObject({
    ids: [0, 4],
    verdicts: ['firewall-rejected', 'firewall-rejected', 'firewall-dropped', 'firewall-dropped'],
    replies: { length: 2 },
  });
  expect(cross(packets, { from: 'east' }).ids).toEqual([0, 3, 4]);
});

describe('a rejection', () => {
  const reject = (packets, options) => firewall({ rules: [{ action: 'reject' }] })(packets, options);

  test.each([
    [ipv4, 20, 0x030d],
    [ipv6, 40, 0x0101],
  ])('of UDP is an ICMP error that quotes the packet', (ip, header, typeAndCode) => {
    const sent = ip(udp({ payload: pattern(51) }));
    const [error] = reject([sent]).replies;
    expect([word(error, header), outerChecksum(error)]).toEqual([typeAndCode, 'good']);
    expect(error.subarray(header + 8)).toEqual(sent);
  });

  test('answers no reset, no ICMP error and no later fragment, and at most 16 packets of a batch', () => {
    const [reset, error] = reject([ipv4(tcp()), ipv4(udp())]).replies;
    expect(outerChecksum(reset)).toBe('good');
    expect(reject([reset, error, ipv4(udp(), { fragment: 10 })]).replies).toEqual([]);
    expect(reject(new Array(40).fill(ipv4(udp()))).replies).toHaveLength(16);
  });
});

describe('with an idle timeout', () => {
  const segment = (flags) => ipv4(tcp({ flags }));

  test('answers pass the rules until the flow has been idle for that long', () => {
    const cross = firewall({ idleTimeout: 1, rules: [{ action: 'drop', from: 'east' }] });
    const answerAt = (nowMs) => cross([answer(udp)], { from: 'east', nowMs }).verdicts;
    expect(answerAt(0)).toEqual(['firewall-dropped']);
    cross([ipv4(udp())], { nowMs: 0 });
    expect([1000, 2000, 3001].map(answerAt)).toEqual([[], [], ['firewall-idle']]);
    cross([ipv4(udp())], { nowMs: 4000 });
    expect(answerAt(4500)).toEqual([]);
  });

  test.each([
    [undefined, 0],
    ['reject', 1],
  ])('a forgotten TCP connection needs a new SYN, with idleAction %s', (idleAction, resets) => {
    const cross = firewall({ idleTimeout: 1, idleAction });
    expect(cross([segment(TcpFlags.ack)], { nowMs: 0 }).ids).toEqual([0]);
    for (const nowMs of [1500, 1600]) {
      expect(cross([segment(TcpFlags.ack)], { nowMs })).toMatchObject({
        verdicts: ['firewall-idle'],
        replies: { length: resets },
        crossing: { breaksConnection: true },
      });
    }
    expect(cross([segment(TcpFlags.syn), segment(TcpFlags.ack)], { nowMs: 1700 }).ids).toEqual([0, 1]);
  });

  test('a full table gives up the stalest flow', () => {
    const cross = firewall({ idleTimeout: 1, rules: [{ action: 'drop', from: 'east' }] });
    const other = ipv4(udp({ destinationPort: 9 }));
    const others = Array.from({ length: MOST_FLOWS }, (_, port) => other.with(20, port >> 8).with(21, port));
    cross([ipv4(udp()), ...others]);
    expect(cross([answer(udp)], { from: 'east' }).verdicts).toEqual(['firewall-dropped']);
  });
});
