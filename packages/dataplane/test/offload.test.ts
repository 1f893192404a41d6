import { concat, fromHex, pattern, viewOf } from '@support/bytes.ts';
import { arena, bytesOf, path } from '@support/engine.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, TcpFlags, tcp, UDP, udp } from '@support/packets.ts';
import { Batch, classify, PLANE_NAMES, RECEIVE_MODES, TRANSMIT_MODES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';

const DF = 0x4000;
const isCompact = (plane) => plane.startsWith('lisp-compact');
const word = (bytes, at) => viewOf(bytes).getUint16(at);

/** Whether a wire packet's outer checksums are right or absent, by a plain sum. */
function hasSoundOuter(wire) {
  const [header, addresses, protocol] = wire[0] >> 4 === 4 ? [20, 12, wire[9]] : [40, 8, wire[6]];
  const body = wire.subarray(header);
  if (header === 20 && (slowSum(wire.subarray(0, 20)) !== 0xffff || word(wire, 2) !== wire.length))
    return false;
  if (protocol === 47) return !(body[0] & 0x80) || slowSum(body) === 0xffff;
  if (protocol === UDP && word(body, 4) !== body.length) return false;
  if (protocol === UDP && word(body, 6) === 0) return true;
  const rest = Uint8Array.of(0, protocol, body.length >> 8, body.length);
  return slowSum(concat(wire.subarray(addresses, header), rest, body)) === 0xffff;
}

function* everyOffload() {
  for (const tx of TRANSMIT_MODES) {
    for (const rx of RECEIVE_MODES) {
      for (const [rco, checksum] of [
        [false, false],
        [false, true],
        [true, true],
      ]) {
        for (const tso of [false, true])
          yield { rco, udpChecksum: checksum, greChecksum: checksum, nic: { tx, rx, tso } };
      }
    }
  }
}

describe.each(PLANE_NAMES)(
  '%s, across every transmit mode, receive mode, RCO and segmentation setting',
  (plane) => {
    const inners = isCompact(plane) ? [ipv4] : [ipv4, ipv6];
    // What compact LISP rebuilds, so that every plane delivers the same bytes.
    const header = (index = 0) => ({ id: isCompact(plane) ? 0 : index, fragment: DF });

    test.each([4, 6])('delivers the checksum that a plain sum gives, over IPv%i', (family) => {
      const payloads = [pattern(0), pattern(333), ...['98ab', 'e01d', '7014'].map(fromHex)];
      for (const settings of everyOffload()) {
        const tunnel = path(plane, { family, settings });
        for (const [ip, transport, payload] of inners.flatMap((a) =>
          [tcp, udp].flatMap((b) => payloads.map((c) => [a, b, c])),
        )) {
          const good = ip(transport({ payload }), header());
          for (const sent of [ip(transport({ payload, checksum: 'seed' }), header()), good]) {
            const { wire, delivered, verdicts } = tunnel.cross(sent);
            const isRight =
              delivered.length === 1 && Buffer.compare(delivered[0], good) === 0 && wire.every(hasSoundOuter);
            if (!isRight)
              expect({ settings, verdicts, delivered, sound: wire.every(hasSoundOuter) }).toEqual({
                settings,
                delivered: [good],
              });
            if (tunnel.arrival.innerChecksum !== 'good')
              expect.fail(`not verified with ${JSON.stringify(settings)}`);
          }
        }
      }
    });

    test.each([4, 6])('cuts TCP and UDP into valid segments, over IPv%i', (family) => {
      const payload = pattern(2501);
      for (const settings of everyOffload()) {
        const tunnel = path(plane, { family, settings, mtu: 1500 });
        for (const [ip, transport] of inners.flatMap((a) => [tcp, udp].map((b) => [a, b]))) {
          const { wire, delivered } = tunnel.cross(ip(transport({ payload, checksum: 'seed' }), header()), {
            segmentSize: 1001,
          });
          const expected = [0, 1001, 2002].map((at, index) =>
            ip(transport({ payload: payload.subarray(at, at + 1001), sequence: 1 + at }), header(index)),
          );
          if (Buffer.compare(concat(...delivered), concat(...expected)))
            expect(delivered, JSON.stringify(settings)).toEqual(expected);
          expect(wire.every((packet) => hasSoundOuter(packet) && packet.length <= 1500)).toBe(true);
        }
      }
    });

    test('never repairs a bad checksum', () => {
      const bad = ipv4(tcp({ checksum: 0x1234 }), header());
      for (const settings of everyOffload()) {
        const tunnel = path(plane, { settings });
        const { delivered, verdicts } = tunnel.cross(bad);
        if (isCompact(plane)) expect(verdicts).toEqual(['bad-outer-checksum']);
        else expect([delivered, tunnel.arrival.innerChecksum]).toEqual([[bad], 'bad']);
      }
    });
  },
);

describe('the values that Scapy gives', () => {
  const cross = (packet, options) =>
    path('vxlan', { settings: { rco: true } }).cross(packet, options).delivered[0];

  test.each([
    ['a seed of 0x141f', ipv4(tcp({ checksum: 0x141f })), 36, 0x7016],
    [
      'UDP over IPv6 that sums to zero',
      ipv6(udp({ payload: fromHex('98ab'), checksum: 'seed' })),
      46,
      0xffff,
    ],
    [
      'UDP over IPv4 that sums to zero',
      ipv4(udp({ payload: fromHex('e01d'), checksum: 'seed' })),
      26,
      0xffff,
    ],
    ['TCP that sums to zero', ipv4(tcp({ payload: fromHex('7014'), checksum: 'seed' })), 36, 0],
    ['an odd payload', ipv4(udp({ payload: Buffer.from('abc'), checksum: 'seed' })), 26, 0x1bb9],
    ['UDP without a checksum', ipv4(udp({ checksum: 0 })), 26, 0],
  ])('%s', (_name, packet, at, expected) => expect(word(cross(packet), at)).toBe(expected));

  test('SCTP gets its CRC in software, and never RCO', () => {
    const tunnel = path('vxlan', { settings: { rco: true } });
    const { wire, delivered } = tunnel.cross(ipv4(raw(132, fromHex('03e807d0 00000001 00000000 0b000004'))));
    expect(delivered[0].slice(28, 32)).toEqual(fromHex('18f4fb0e'));
    expect(wire[0][29] & 0x20).toBe(0);
  });

  test.each([true, false])(
    'link padding is outside the inner checksum and inside the outer (RCO %s)',
    (rco) => {
      const padded = (checksum) => concat(ethernet(ipv4(tcp({ checksum }))), fromHex('aaaaaaaaaaaa'));
      const { wire, delivered } = path('vxlan', { settings: { rco } }).cross(padded('seed'), {
        kind: 'ethernet',
      });
      expect(delivered).toEqual([padded(0x7016)]);
      expect(hasSoundOuter(wire[0])).toBe(true);
    },
  );
});

describe('finding the transport header', () => {
  const FINAL = '20010db8000200000000000000000099';
  const cases = {
    'IPv4 options': (t) => ipv4(t, { options: fromHex('94040000 01010100') }),
    'hop-by-hop and destination options': (t) =>
      ipv6(t, { extension: { type: 0, bytes: fromHex('3c00010400000000 0600010400000000') } }),
    'a segment routing header': (t) =>
      ipv6(t, {
        finalDestination: FINAL,
        extension: { type: 43, bytes: fromHex(`0604040101000000 ${FINAL} ${'11'.repeat(16)}`) },
      }),
    'a type 2 routing header': (t) =>
      ipv6(t, {
        finalDestination: FINAL,
        extension: { type: 43, bytes: fromHex(`0602020100000000 ${FINAL}`) },
      }),
    'a Home Address option': (t) =>
      ipv6(t, { homeSource: FINAL, extension: { type: 60, bytes: fromHex(`0602 00 010100 c910 ${FINAL}`) } }),
    'an atomic fragment header': (t) =>
      ipv6(t, { extension: { type: 44, bytes: fromHex('0600000012345678') } }),
  };
  test.each(Object.keys(cases))('behind %s', (name) => {
    for (const rco of [true, false]) {
      const tunnel = path('gue', { settings: { rco } });
      const { delivered } = tunnel.cross(cases[name](tcp({ payload: pattern(51), checksum: 'seed' })));
      expect([delivered, tunnel.arrival.innerChecksum]).toEqual([
        [cases[name](tcp({ payload: pattern(51) }))],
        'good',
      ]);
    }
  });

  test('a fragment is neither offloaded nor judged', () => {
    const tunnel = path('gue', { settings: { rco: true } });
    const first = ipv4(udp({ payload: pattern(16), checksum: 'seed' }), { fragment: 0x2000 });
    expect([tunnel.cross(first).delivered, tunnel.arrival.innerChecksum]).toEqual([[first], 'absent']);
  });
});

describe('the choice of technique, and who sums', () => {
  const cost = (plane, settings, size = 8000, options = {}) => {
    const tunnel = path(plane, { settings, ...options });
    tunnel.cross((options.ip ?? ipv4)(tcp({ payload: pattern(size), checksum: 'seed' }), { fragment: DF }));
    return { technique: tunnel.encapsulator.plan.technique, ...tunnel.summed() };
  };
  const heavy = (result) => Object.keys(result).filter((party) => result[party] >= 8000);

  test.each([
    ['gue', { rco: true }, 'rco', ['senderNic', 'receiverNic']],
    ['gue', { rco: true, nic: { tx: 'specific', rx: 'unnecessary' } }, 'rco', ['senderNic', 'receiverNic']],
    ['gte', { rco: true }, 'rco', ['senderNic', 'receiverNic']],
    ['nvgre', { rco: true, greChecksum: true }, 'rco', ['senderNic', 'receiverNic']],
    ['lisp', { rco: true }, 'lco', ['senderNic', 'receiverNic']],
    ['lisp', { udpChecksum: false }, 'inner-offload', ['senderNic', 'receiverNic']],
    ['lisp', { nic: { tx: 'specific' } }, 'software', ['senderHost', 'senderNic', 'receiverNic']],
    ['lisp', { nic: { tx: 'none', rx: 'none' } }, 'software', ['senderHost', 'receiverHost']],
    [
      'lisp',
      { udpChecksum: false, nic: { rx: 'unnecessary' } },
      'inner-offload',
      ['senderNic', 'receiverNic', 'receiverHost'],
    ],
    [
      'vxlan',
      { udpChecksum: false, nic: { rx: 'unnecessary' } },
      'inner-offload',
      ['senderNic', 'receiverNic'],
    ],
    ['lisp-compact', {}, 'outer-offload', ['senderNic', 'receiverNic']],
  ])('%s with %j uses %s', (plane, settings, technique, parties) => {
    const result = cost(plane, settings);
    expect([result.technique, heavy(result)]).toEqual([technique, parties]);
  });

  test('without offload, each host makes one pass and no more', () => {
    const { senderHost, receiverHost } = cost('vxlan', { nic: { tx: 'none', rx: 'none' } });
    expect(Math.max(senderHost, receiverHost)).toBeLessThan(8300);
  });

  test.each(['gue', 'vxlan', 'geneve', 'lisp-gpe', 'gte'])(
    'with RCO on %s, the hosts sum under 200 bytes of any packet',
    (plane) => {
      for (const size of [0, 1400, 65_000]) {
        const tunnel = path(plane, { family: 6, settings: { rco: true } });
        const packet = ipv6(tcp({ payload: pattern(size), checksum: 'seed' }));
        tunnel.cross(packet);
        const before = tunnel.summed();
        tunnel.cross(packet);
        for (const party of ['senderHost', 'receiverHost'])
          expect(tunnel.summed()[party] - before[party]).toBeLessThan(200);
      }
    },
  );

  test('compact LISP derives both checksums of a final packet from headers alone', () => {
    const tunnel = path('lisp-compact2');
    tunnel.cross(ipv4(tcp({ payload: pattern(8000) }), { fragment: DF }));
    expect([tunnel.encapsulator.plan.technique, heavy(tunnel.summed())]).toEqual([
      'derived',
      ['receiverNic'],
    ]);
  });

  test('a zero-pass sender with RCO sums nothing', () => {
    const tunnel = path('gue', { settings: { rco: true, nic: { tx: 'none', zeroPass: true } } });
    const { packets } = tunnel.send(ipv4(tcp({ payload: pattern(900), checksum: 'seed' })));
    expect([packets[0].checksum, tunnel.summed()]).toMatchObject([
      'deferred',
      { senderHost: 0, senderNic: 0 },
    ]);
  });

  test('a NIC counts both checksums of a VXLAN packet, and the host then sums no payload', () => {
    const tunnel = path('vxlan', { settings: { nic: { rx: 'unnecessary' } } });
    tunnel.cross(ipv4(tcp({ payload: pattern(900) })));
    expect(tunnel.summed().receiverHost).toBe(20 + 8 + 8 + 8 + 14);
  });
});

describe('segmentation', () => {
  const { cwr, ack, psh, fin } = TcpFlags;
  const payload = pattern(4000);
  const expected = [
    ipv4(tcp({ payload: payload.subarray(0, 1400), sequence: 0xfffffc00, flags: cwr | ack }), { id: 0xffff }),
    ipv4(tcp({ payload: payload.subarray(1400, 2800), sequence: 0x178, flags: ack }), { id: 0 }),
    ipv4(tcp({ payload: payload.subarray(2800), sequence: 0x6f0, flags: ack | psh | fin }), { id: 1 }),
  ];
  const whole = (checksum) =>
    ipv4(tcp({ payload, sequence: 0xfffffc00, flags: cwr | ack | psh | fin, checksum }), { id: 0xffff });

  test.each([
    [0x23bf, true],
    [0x140b, true],
    [0x23bf, false],
  ])('wraps its counters and places its flags (seed %i, on the NIC %s)', (seed, tso) => {
    const tunnel = path('gue', { settings: { rco: true, nic: { tso } } });
    const { wire, delivered } = tunnel.cross(whole(seed), { segmentSize: 1400 });
    expect(delivered).toEqual(expected);
    expect(tunnel.encapsulator.cut).toBe(tso ? 'nic-segments' : 'host-segments');
    for (const packet of wire) expect(packet.slice(28, 40)).toEqual(fromHex('02040001 80000000 00140024'));
  });

  test('GRO gives back what was cut, with a right checksum and no pass over the payload', () => {
    const tunnel = path('vxlan', { settings: { rco: true, nic: { tso: true, gro: true } } });
    const { delivered, verdicts } = tunnel.cross(whole('seed'), { segmentSize: 1400 });
    expect([delivered, verdicts]).toEqual([[whole('good')], ['merged', 'merged']]);
    expect(tunnel.summed().receiverHost).toBeLessThan(500);
  });

  test('GRO of odd-sized segments of IPv6 frames gives a right checksum', () => {
    const frame = (checksum) => ethernet(ipv6(tcp({ payload, checksum })), { tags: [5] });
    const tunnel = path('geneve', { settings: { nic: { gro: true } } });
    expect(tunnel.cross(frame('seed'), { kind: 'ethernet', segmentSize: 333 }).delivered).toEqual([
      frame('good'),
    ]);
  });

  test('a router merges what RCO left partial, and hands the kernel a partial packet', () => {
    const tunnel = path('gue', { role: 'router', settings: { rco: true, nic: { gro: true } } });
    const { delivered, packets } = tunnel.cross(whole('seed'), { segmentSize: 1400 });
    expect([delivered, packets[0].checksum, packets[0].segmentSize]).toEqual([
      [whole('seed')],
      'partial',
      1400,
    ]);
  });

  test('thousands of segments all arrive', () => {
    const { delivered } = path('lisp').cross(ipv4(tcp({ payload, checksum: 'seed' })), { segmentSize: 1 });
    expect(delivered.map((packet) => packet[40])).toEqual([...payload]);
  });

  test('more segments than the limit is a named drop', () => {
    const packet = ipv4(tcp({ payload: pattern(5000), checksum: 'seed' }));
    for (const tso of [true, false]) {
      expect(path('lisp', { settings: { nic: { tso } } }).cross(packet, { segmentSize: 1 }).verdicts).toEqual(
        ['too-many-segments'],
      );
    }
  });

  test.each([
    ['IPv4', (t) => ipv4(t), 40],
    [
      'IPv6 with a jumbo header',
      (t) => ipv6(t, { extension: { type: 0, bytes: fromHex('0600c204 000186bc') } }),
      60,
    ],
  ])('a packet of 100 kB over %s is cut to the MTU', (_name, ip, headers) => {
    for (const tso of [true, false]) {
      const tunnel = path('gue', { mtu: 1500, settings: { rco: true, nic: { tso } } });
      const { wire, delivered } = tunnel.cross(ip(tcp({ payload: pattern(100_000), checksum: 'seed' })));
      expect(
        Buffer.compare(concat(...delivered.map((packet) => packet.subarray(headers))), pattern(100_000)),
      ).toBe(0);
      expect([wire[0].length, wire.every(hasSoundOuter)]).toEqual([1500, true]);
    }
  });

  const first = { payload: pattern(100), options: fromHex('01010101') };
  const second = { ...first, sequence: 101 };
  test.each([
    ['nothing', ipv4(tcp(second), { id: 2 }), 1],
    ['TTL', ipv4(tcp(second), { id: 2, ttl: 63 }), 2],
    ['ECN', ipv4(tcp(second), { id: 2, tos: 3 }), 2],
    ['DF', ipv4(tcp(second), { id: 2, fragment: DF }), 2],
    ['TCP options', ipv4(tcp({ ...second, options: fromHex('01010100') }), { id: 2 }), 2],
    ['IP options', ipv4(tcp(second), { id: 2, options: fromHex('01010101') }), 2],
    ['a bad checksum', ipv4(tcp({ ...second, checksum: 0x1234 }), { id: 2 }), 2],
    ['a gap', ipv4(tcp({ ...second, sequence: 102 }), { id: 2 }), 2],
    ['being a fragment', ipv4(tcp(second), { id: 2, fragment: 0x2000 }), 2],
  ])('two segments that differ in %s', (_name, next, count) => {
    const tunnel = path('lisp', { settings: { nic: { gro: true } } });
    const wire = [ipv4(tcp(first)), next].flatMap((packet) => tunnel.send(packet).wire);
    expect(tunnel.receive(...wire).delivered).toHaveLength(count);
  });

  test('segments from different tunnels are not merged', () => {
    const settings = { nic: { gro: true } };
    const wire = [path('lisp').send(ipv4(tcp(first))), path('gue').send(ipv4(tcp(second), { id: 2 }))];
    expect(path('lisp', { settings }).receive(...wire.map((sent) => sent.wire[0])).delivered).toHaveLength(2);
  });
});

test.each(['lisp-compact', 'lisp-compact2', 'gue'])(
  '%s finishes a checksum that was left inside the payload, as by a tunnel in the overlay',
  (plane) => {
    const nested = (checksum) => ipv4(tcp({ payload: pattern(9), checksum }));
    const finished = ipv4(udp({ payload: nested('good') }), { id: 0, fragment: DF });
    const { encapsulator, tunnel, receive } = path(plane, { settings: { nic: { tx: 'none' } } });
    const [packet, out] = [
      arena.load(concat(finished.subarray(0, 28), nested('seed')), 'ipv4', 0),
      new Batch(),
    ];
    classify(packet);
    packet.setPartial(packet.start + 48, 16);
    encapsulator.encapsulate(packet, tunnel, out);
    expect(receive(...bytesOf(out)).delivered).toEqual([finished]);
  },
);
