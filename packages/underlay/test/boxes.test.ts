import { fromHex, pattern } from '@support/bytes.ts';
import { arena, bytesOf, kindOf } from '@support/engine.ts';
import { ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { Batch, PLANE_NAMES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';
import { batchOf, outerChecksum, rig, word } from './rig.ts';

const DF = { id: 0, fragment: 0x4000 };

/** Sends a packet that is no tunnel through the boxes. */
function through(via, bytes) {
  arena.reset();
  const frames = new Batch();
  rig('gue', { via }).forward.carry(batchOf([arena.load(bytes, kindOf(bytes), 0)]), frames);
  return bytesOf(frames)[0];
}

describe('a NAT', () => {
  const translated = { sourcePort: 0xd73f };

  test.each([
    ['off', { udpChecksum: false }, 'absent'],
    ['on', {}, 'good'],
    ['on with RCO', { rco: true }, 'good'],
  ])('leaves a partial packet to arrive with 0x7016, with the outer checksum %s', (_, settings, outer) => {
    const [direct, behindNat] = [[], ['nat']].map((via) =>
      rig('gue', { via }, { settings }).cross([ipv4(tcp({ checksum: 0x141f }))]),
    );
    expect(word(behindNat.delivered[0], 36)).toBe(0x7016);
    expect(outerChecksum(behindNat.wire[0])).toBe(outer);
    expect(behindNat.wire[0].slice(12, 16)).toEqual(Uint8Array.of(203, 0, 113, 2));
    expect(word(behindNat.wire[0], 20)).not.toBe(word(direct.wire[0], 20));
  });

  test('never adjusts a zero UDP checksum', () => {
    expect(through(['nat'], ipv4(udp({ checksum: 0 })))).toEqual(
      ipv4(udp({ ...translated, checksum: 0 }), { source: 'cb007102' }),
    );
  });

  test.each([
    ['UDP', udp, 26, 0xffff],
    ['TCP', tcp, 36, 0x0000],
  ])('writes a %s result of zero in its own form', (_, transport, field, zero) => {
    const outside = (payload) => ipv4(transport({ ...translated, payload }), { source: 'cb007102' });
    const payload = outside(fromHex('0000')).slice(field, field + 2);
    expect(word(outside(payload), field)).toBe(zero);
    expect(through(['nat'], ipv4(transport({ payload })))).toEqual(outside(payload));
  });

  test('translates IPv6, and reads no payload', () => {
    const payload = pattern(1001);
    const source = '3fff0000000000000000000000000002';
    expect(through(['nat'], ipv6(tcp({ payload })))).toEqual(
      ipv6(tcp({ ...translated, payload }), { source }),
    );
    const link = rig('gue', { via: ['nat'] }, { family: 6 });
    link.cross([ipv4(tcp({ payload }))]);
    expect(link.summed().boxes).toBe(32);
  });

  test('does not repair a bad checksum', () => {
    expect(outerChecksum(through(['nat'], ipv4(tcp({ checksum: 0x1234 }))))).toBe('bad');
  });

  test.each(PLANE_NAMES)('is crossed by %s, twice over, with the packet intact', (plane) => {
    for (const family of [4, 6]) {
      const options = { family, settings: { rco: true, greChecksum: true } };
      const payload = pattern(77);
      const { wire, delivered } = rig(plane, { via: ['nat', 'nat'] }, options).cross([
        ipv4(udp({ payload, checksum: 'seed' }), DF),
      ]);
      expect(delivered).toEqual([ipv4(udp({ payload }), DF)]);
      expect(new Set(wire.map(outerChecksum))).toEqual(new Set(['good']));
    }
  });

  test.each([
    [{ hmac: { keyId: 1, key: pattern(16) } }, ['gue-authentication']],
    [{ hmac: { keyId: 1, key: pattern(16) }, natChecksum: true }, ['gue-authentication']],
    [{ checksum: true, natChecksum: true }, ['gue-checksum']],
    [{ crc: true }, []],
  ])('breaks the GUE extensions that cover what it changes (%#)', (gue, verdicts) => {
    expect(rig('gue', { via: ['nat'] }, { settings: { gue } }).cross([ipv4(udp())]).verdicts).toEqual(
      verdicts,
    );
  });

  test('says that it translates only the prefix of compact LISP', () => {
    const { wire, steps } = rig('lisp-compact2', { via: ['nat'] }).cross([ipv4(udp(), DF)]);
    expect(wire[0].slice(8, 20)).toEqual(fromHex('3fff0000 00c20001 0a010001'));
    expect(word(wire[0], 40)).toBe(1000);
    expect(steps[2].notes).toContain('prefix alone');
  });
});

describe('a router', () => {
  test('takes the header checksum from 0xfeff to 0x0000', () => {
    const sent = ipv4(udp(), { id: 0x67cd });
    expect([word(sent, 10), word(through(['router'], sent), 10)]).toEqual([0xfeff, 0x0000]);
  });

  test('lowers the TTL of the packet in the tunnel, and a bridge does not', () => {
    const { delivered } = rig('lisp', { via: ['router', 'bridge', 'router'] }).cross([ipv6(udp())]);
    expect(delivered).toEqual([ipv6(udp(), { hopLimit: 62 })]);
  });

  test.each([
    [4, 20, 11],
    [6, 40, 3],
  ])('answers an IPv%i packet that has no hop left', (family, header, type) => {
    const { verdicts, crossing, steps } = rig('lisp', { via: ['router', 'router'] }, { family }).cross([
      ipv4(udp(), { ttl: 2 }),
    ]);
    const reply = crossing.replies[0].bytes();
    expect(verdicts).toEqual(['ttl-expired']);
    expect([reply[header], outerChecksum(reply)]).toEqual([type, 'good']);
    expect(reply.slice(header + 8)).toEqual(steps[2].bytes);
  });
});

test('a firewall drops UDP, probes included, and passes GTE and NVGRE', () => {
  const verdicts = (plane, options) =>
    rig(plane, { via: ['block-udp'] }).cross([ipv4(tcp())], options).verdicts;
  expect([verdicts('gue'), verdicts('gue', { isProbe: true })]).toEqual([['udp-blocked'], ['udp-blocked']]);
  expect([verdicts('gte'), verdicts('nvgre')]).toEqual([[], []]);
});

test('the other direction meets the boxes in the other order', () => {
  const link = rig('gue', { via: ['router', 'bridge', 'nat'] });
  const names = link.cross([ipv4(udp())], { direction: link.backward }).steps.map(({ name }) => name);
  expect(names).toEqual(['transmit', 'link', 'nat', 'bridge', 'router', 'receive']);
});
