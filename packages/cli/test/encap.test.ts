import { readFileSync } from 'node:fs';
import { concat, fromHex, pattern, toHex, viewOf } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { ETHERNET, filter, RAW } from '@support/capture-tools.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { describe, expect, test } from 'vitest';

const DONT_FRAGMENT = { id: 0, fragment: 0x4000 };
const ARP = ethernet(pattern(28), { etherType: 0x0806 });
const lengths = ({ packets }) => packets.map((packet) => packet.length);

// The kernel's outer frames are Ethernet, IPv4 and UDP, and ours are IPv4 and UDP.
test.each([
  ['vxlan', 'vxlan', '--instance', '1193046'],
  ['vxlan-remcsum', 'vxlan', '--instance', '1193046', '--rco'],
  ['vxlan-gpe', 'vxlan-gpe', '--instance', '1193046'],
  ['gue', 'gue'],
  ['gue-remcsum', 'gue', '--rco'],
  ['fou', 'gue1'],
])('what follows UDP is what Linux sent for %s', async (name, plane, ...options) => {
  const result = await filter(
    'encap',
    readFileSync(capturePath(`linux/${name}.inner.pcap`)),
    '--as',
    plane,
    ...options,
  );
  const { packets } = readPcap(capturePath(`linux/${name}.outer.pcap`));
  expect(result).toMatchObject({ status: 0, linkType: RAW });
  expect(result.packets.map((packet) => toHex(packet.subarray(28)))).toEqual(
    packets.map((frame) => toHex(frame.subarray(42))),
  );
});

describe('decap undoes encap', () => {
  const PACKETS = [ipv4(tcp({ payload: pattern(301) }), DONT_FRAGMENT), ipv4(udp(), DONT_FRAGMENT)];

  test.each([
    ['lisp'],
    ['lisp-l2', '--dst', '2001:db8::2'],
    ['lisp-gpe', '--rco'],
    ['lisp-compact'],
    ['lisp-compact', '--src', '2001:db8:1::/48', '--dst', '2001:db8:2::/48'],
    ['lisp-compact2', '--instance', '7'],
    ['gte', '--rco', '--mtu', '200'],
    ['geneve', '--rco'],
    ['nvgre', '--rco'],
  ])('on %s %s', async (plane, ...options) => {
    const file = pcapFile(PACKETS, { linkType: RAW, nanoseconds: true });
    const wrapped = await filter('encap', file, '--as', plane, ...options);
    expect(toHex((await filter('decap', wrapped.bytes)).bytes)).toBe(toHex(file));
  });
});

describe('an Ethernet capture', () => {
  const FRAME = ethernet(ipv4(tcp()), { tags: [5] });
  const FILE = pcapFile([FRAME, ARP]);
  const payloads = ({ packets }, overhead) => packets.map((packet) => packet.subarray(overhead));

  test('keeps its frames on a bridging plane', async () => {
    expect(payloads(await filter('encap', FILE, '--as', 'geneve'), 36)).toEqual([FRAME, ARP]);
  });

  test('keeps them on a routed plane only where they are not IP, or on request', async () => {
    expect(payloads(await filter('encap', FILE, '--as', 'lisp-gpe'), 36)).toEqual([ipv4(tcp()), ARP]);
    const framed = await filter(
      'encap',
      FILE,
      '--as',
      'lisp-gpe',
      '--payload',
      'ethernet',
      '--link',
      'ethernet',
    );
    expect([framed.linkType, payloads(framed, 50)]).toEqual([ETHERNET, [FRAME, ARP]]);
  });

  test('loses, and counts, what the plane cannot carry and what is not whole', async () => {
    const result = await filter(
      'encap',
      pcapFile([FRAME, ARP, { bytes: FRAME.subarray(0, 50), originalLength: 58 }]),
      '--as',
      'lisp',
    );
    expect([result.status, payloads(result, 36)]).toEqual([1, [ipv4(tcp())]]);
    expect(result.stderr).toMatch(
      /dropped 2\n.*lisp cannot carry ethernet.*: packet 2\n.*truncated.*: packet 3\n/,
    );
  });
});

test.each([
  ['lisp', [96, 116]],
  ['lisp-compact', [68, 88]],
  ['lisp-compact2', [64, 84]],
])('a TCP ACK and an RTP packet over IPv6 in %s take %j bytes', async (plane, sizes) => {
  const packets = [ipv4(tcp()), ipv4(udp({ payload: pattern(32) }))];
  expect(lengths(await filter('encap', packets, '--as', plane, '--src', '2001:db8:1::'))).toEqual(sizes);
});

test.each([[[]], [['--rco']]])(
  'a seed is completed and a bad checksum stays bad, with options %j',
  async (options) => {
    const inVxlan = (checksum) =>
      ipv4(
        udp({
          destinationPort: 4789,
          checksum,
          payload: concat(fromHex('0800000000006400'), ethernet(ipv6(tcp({ checksum })))),
        }),
      );
    const cases = (checksum) => [
      ipv4(tcp({ checksum })),
      inVxlan(checksum),
      ipv4(raw(4, ipv4(tcp({ checksum })))),
      ipv4(tcp({ checksum: 0x1234 })),
      ipv4(tcp({ payload: fromHex('7014'), checksum: 0xffff })),
    ];
    const wrapped = await filter('encap', cases('seed'), '--as', 'gue', ...options);
    expect((await filter('decap', wrapped.bytes)).packets).toEqual(cases('good'));
  },
);

test('at the MTU a packet passes; over it, it is dropped or, without DF, fragmented', async () => {
  const sized = (length, more) => ipv4(udp({ payload: pattern(length - 28) }), more);
  const result = await filter(
    'encap',
    [sized(1464, DONT_FRAGMENT), sized(1465, DONT_FRAGMENT), sized(1465)],
    '--as',
    'lisp',
    '--mtu',
    '1500',
  );
  expect([result.status, lengths(result)]).toEqual([1, [1500, 1496, 61]]);
  expect(result.stderr).toContain('too-big (The tunnel carries 1464 bytes');
});

test.each([
  [[], 2],
  [['--mtu', '1500'], 56],
])('80 kB captured before segmentation is cut to fit, with options %j', async (options, count) => {
  const payload = pattern(80000);
  const { packets } = await filter(
    'encap',
    [ipv4(tcp({ payload, checksum: 'seed' }), DONT_FRAGMENT)],
    '--as',
    'gue1',
    ...options,
  );
  expect(packets).toHaveLength(count);
  let offset = 0;
  for (const segment of packets.map((packet) => packet.subarray(28))) {
    const part = payload.subarray(offset, offset + segment.length - 40);
    const expected = ipv4(tcp({ sequence: 1 + offset, payload: part }), {
      fragment: 0x4000,
      id: viewOf(segment).getUint16(4),
    });
    expect(toHex(segment)).toBe(toHex(expected));
    offset += part.length;
  }
  expect(offset).toBe(payload.length);
});

test.each([
  [[], /required option '--as/],
  [['--as', 'mpls'], /The planes are lisp, /],
  [['--as', 'lisp', '--rco'], /lisp has no way to announce RCO; these do: lisp-gpe, /],
  [['--as', 'gue', '--src', '::1', '--dst', '192.0.2.2'], /both be IPv4 or both be IPv6/],
  [['--as', 'gue', '--src', 'west'], /--src: "west" is not/],
  [['--as', 'gue1', '--instance', '5'], /no field for an instance/],
  [
    ['--as', 'lisp-compact', '--dst', '64:ff9b::/96'],
    /--dst: lisp-compact needs an IPv6 prefix of length 32, /,
  ],
  [['--as', 'vxlan', '--mtu', '100'], /--mtu must be at least 118/],
  [['--as', 'lisp', '--payload', 'ethernet'], /lisp cannot carry Ethernet/],
])('%j is refused', async (options, message) => {
  await expect(filter('encap', [], ...options)).rejects.toThrow(message);
});

test('--port moves a plane', async () => {
  const { packets } = await filter('encap', [ipv4(tcp())], '--as', 'vxlan', '--port', '8472');
  expect(viewOf(packets[0]).getUint16(22)).toBe(8472);
});

describe("GTE's options", () => {
  const PACKETS = [
    ipv4(tcp(), DONT_FRAGMENT),
    ipv6(udp({ payload: pattern(9) })),
    ipv4(tcp(), DONT_FRAGMENT),
  ];
  const asGte = (...options) => filter('encap', PACKETS, '--as', 'gte', ...options);

  test.each([
    ['00000028', 0, '--variant', '1'],
    ['2c00040000', 0, '--length-size', '1'],
    ['0028', 0, '--template', '--length-size', '2'],
    ['0000001c01060080', 20, '--flavour', 'transport'],
  ])('put %s before a packet less %i bytes, and decap undoes them', async (head, omitted, ...options) => {
    const { packets, bytes, stderr } = await asGte(...options);
    const addressSum = omitted > 0 ? '14050000' : '';
    expect(toHex(packets.at(-1).subarray(40))).toBe(head + addressSum + toHex(PACKETS[2].subarray(omitted)));
    expect([(await filter('decap', bytes)).packets, stderr.includes('sent with')]).toEqual([PACKETS, false]);
  });

  test('say when the named ends leave the transport flavour nothing to do', async () => {
    expect((await asGte('--flavour', 'transport', '--src', '192.0.2.9')).stderr).toContain(
      'sent with the IP header',
    );
  });

  test.each([
    ['--template needs the GUE header', 'gte', '--variant', '1', '--template'],
    ['are for --as gte', 'gue', '--template'],
    ['has no port', 'nvgre', '--port', '1'],
  ])('are refused where they cannot work: %s', async (message, ...options) => {
    await expect(filter('encap', PACKETS, '--as', ...options)).rejects.toThrow(message);
  });
});

test('--rco leaves both good checksums of a tunnel packet to the receiver', async () => {
  const inVxlan = (checksum) => {
    const payload = concat(fromHex('08000000 00006400'), ethernet(ipv4(tcp({ checksum }))));
    return ipv4(udp({ destinationPort: 4789, checksum, payload }));
  };
  const { packets, bytes } = await filter('encap', [inVxlan('good')], '--as', 'lisp-gpe', '--rco');
  expect(toHex(packets[0].subarray(36))).toBe(`000200010028002e005a006a${toHex(inVxlan('seed'))}`);
  expect((await filter('decap', bytes)).packets).toEqual([inVxlan('good')]);
});
