import { concat, fromHex } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { ipv4, raw, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { INNER, inUdp, linkOf, SAMPLES } from '@support/tunnel-samples.ts';
import { expect, test } from 'vitest';
import { dissect } from '../src/index.ts';

const layersOf = (bytes, options = {}) => dissect(bytes, { link: linkOf(bytes), ...options });
const namesOf = (layers) => layers.map((layer) => layer.name).join(' ');
const valuesOf = (layer) => Object.fromEntries(layer.fields.map((field) => [field.name, field.value]));
const captured = (name, number) => readPcap(capturePath(name)).packets[number - 1];

test.each([
  ['lispNonce', 'ipv4 udp lisp ipv4 tcp', 2, { nonce: 0xabcdef, instance: 100, 'locator status': 3 }],
  [
    'lispVersions',
    'ipv4 udp lisp ipv6 udp',
    2,
    { 'source map-version': 0x123, 'destination map-version': 0x456, 'locator status': 0x80000001 },
  ],
  ['lispL2', 'ipv4 udp lisp-l2 ethernet ipv4 tcp', 3, { priority: 5, vlan: 5, type: 0x0800 }],
  [
    'gpeShims',
    'ipv6 udp lisp-gpe shim shim shim shim ipv4 tcp',
    2,
    { 'source map-version': 0x12, 'destination map-version': 0x34, 'next protocol': 0x80 },
  ],
  ['gpeShims', 'ipv6 udp lisp-gpe shim shim shim shim ipv4 tcp', 3, { 'group policy': 0x4321 }],
  [
    'gpeShims',
    'ipv6 udp lisp-gpe shim shim shim shim ipv4 tcp',
    4,
    { namespace: 7, 'hop limit': 63, 'node id': 9 },
  ],
  [
    'gpeNsh',
    'ipv4 udp lisp-gpe nsh ipv4 tcp',
    3,
    { ttl: 63, 'service path': 777, 'service index': 255, metadata: '01020304' },
  ],
  [
    'compact1',
    'ipv6 udp lisp-compact compact-tcp',
    2,
    { instance: 100, 'source eid': '10.1.0.1', 'destination port': 2000 },
  ],
  ['compact1', 'ipv6 udp lisp-compact compact-tcp', 3, { sequence: 1, flags: 0x10, window: 8192 }],
  [
    'compact1Short',
    'ipv6 udp lisp-compact payload',
    2,
    { 'source eid': '10.1.0.1', 'destination eid': '10.2.0.1', protocol: 17 },
  ],
  [
    'compact2',
    'ipv6 udp lisp-compact2 compact-tcp',
    2,
    { instance: 100, 'destination eid': '10.2.0.1', 'source port': 1000 },
  ],
  [
    'gueExtensions',
    'ipv4 udp gue ipv4 tcp',
    2,
    { group: 100, cookie: '0102030405060708', 'nat address sum': 0x1405, surplus: 'deadbeef' },
  ],
  ['gueEthernet', 'ipv4 udp gue etherip ethernet ipv4 tcp', 3, { version: 3 }],
  [
    'gueLaterFragment',
    'ipv4 udp gue fragment',
    2,
    { 'fragment offset': 2, 'more fragments': 1, identification: '0000000007' },
  ],
  [
    'geneveRemote',
    'ipv4 udp geneve ethernet ipv4 tcp',
    2,
    { 'option class': 0xff00, 'remote checksum offset': 66 },
  ],
  ['gteMessages', 'ipv4 tcp gte gue ipv4 tcp gte gue1 ipv4 tcp', 2, { 'message length': 44 }],
  ['greAll', 'ipv4 gre ipv4 tcp', 1, { key: 7, sequence: 9 }],
  ['arp', 'ethernet arp trailer', 1, { operation: 1, 'target address': '10.1.0.2' }],
  ['zeroPass', 'ethernet zero-pass ipv4 tcp', 1, { inserted: 0, 'checksum offset': 36 }],
  [
    'zeroPassIpv6',
    'ethernet zero-pass-ipv6 udp',
    1,
    { checksum: 0x1234, 'hop copy': 64, source: '2001:db8:1::1' },
  ],
  ['ipv4Options', 'ipv4 tcp', 0, { 'header length': 6, option: '94040000' }],
  [
    'ipv6Extensions',
    'ipv6 ipv6-extension ipv6-extension udp payload',
    2,
    { 'segments left': 1, address: '2001:db8:9::1' },
  ],
  ['tooBig', 'ipv4 icmp ipv4 tcp', 1, { mtu: 1464 }],
])('%s is %s', (sample, names, index, values) => {
  const layers = layersOf(SAMPLES[sample]);
  expect(namesOf(layers)).toBe(names);
  expect(valuesOf(layers[index])).toMatchObject(values);
  expect(layers.filter(({ problem }) => problem && !problem.startsWith('not read'))).toEqual([]);
});

test.each([
  ['linux/vxlan-gbp', 'vxlan', { vni: 0x123456, 'group policy': 0x4321 }],
  ['linux/vxlan-remcsum', 'vxlan', { 'remote checksum start': 34, 'remote checksum offset': 40 }],
  ['linux/vxlan-gpe', 'vxlan-gpe', { vni: 0x123456, 'next protocol': 1 }],
  ['linux/gue-remcsum', 'gue', { protocol: 4, 'remote checksum start': 20, 'remote checksum offset': 26 }],
  ['linux/geneve', 'geneve', { 'option class': 0xff01, 'option type': 2, 'option data': '0123456789abcdef' }],
  ['linux/gretap-key', 'nvgre', { 'virtual subnet': 0x123456, flow: 0x78 }],
])('%s has the settings that the kernel was given', (name, plane, values) => {
  const layers = layersOf(captured(`${name}.outer.pcap`, 8));
  expect(valuesOf(layers.find((layer) => layer.name === plane))).toMatchObject(values);
});

test("an ICMP error's MTU is read without the length that RFC 4884 puts before it", () => {
  const [, icmp] = layersOf(ipv4(raw(1, concat(fromHex('0304 0000 0020 05b8'), INNER.subarray(0, 28)))));
  expect(icmp.summary).toBe('too big, mtu 1464');
});

test('a field points at its own bytes', () => {
  const layers = layersOf(captured('linux/gue-remcsum.outer.pcap', 8));
  expect(layers.map(({ offset }) => offset)).toEqual([0, 14, 34, 42, 54, 74, 82]);
  expect(layers[5].fields.at(-1)).toEqual({
    name: 'checksum',
    value: 0x54a5,
    meaning: '0x54a5',
    offset: 80,
    length: 2,
  });
});

test('every LISP control message is read, and an ECM shows the request inside it', () => {
  const packets = readPcap(capturePath('oor/oor-control.pcap')).packets.map((bytes) => layersOf(bytes));
  expect(packets.flat().filter((layer) => layer.problem)).toEqual([]);
  expect(packets[0][3].summary).toBe('map-register 198.51.100.0/25');
  const ecm = packets.find((layers) => layers[3].summary === 'ecm');
  expect(namesOf(ecm)).toMatch(/^ethernet ipv4 udp lisp-control ipv[46] udp lisp-control$/);
  expect(ecm[6].summary).toMatch(/^map-request /);
});

test('a named plane is read on any port', () => {
  const packet = ipv4(inUdp(5555, '00000000 00000000', ipv4(udp())));
  expect(namesOf(layersOf(packet))).toBe('ipv4 udp payload');
  expect(namesOf(layersOf(packet, { plane: 'lisp' }))).toBe('ipv4 udp lisp ipv4 udp');
});

test('a cut header shows the fields that are there, and says so', () => {
  const [ip, segment] = layersOf(INNER.subarray(0, 26), { originalLength: 40 });
  expect(ip.problem).toBe('only 26 of its 40 bytes are here');
  expect(segment.problem).toBe('the bytes end inside this header');
  expect(valuesOf(segment)).toEqual({ 'source port': 1000, 'destination port': 2000 });
});

test('nesting is bounded', () => {
  let packet = INNER;
  for (let depth = 0; depth < 200; depth++) packet = ipv4(raw(4, packet));
  const layers = layersOf(packet);
  expect(layers).toHaveLength(64);
  expect(layers[63].problem).toBe('not read: more than 63 layers');
  const shims = concat(...Array(5000).fill(fromHex('00000090')));
  const chain = layersOf(ipv4(inUdp(4341, '04000090 00000000', shims)));
  expect(namesOf(chain)).toBe(`ipv4 udp lisp-gpe ${'shim '.repeat(16)}trailer`);
  expect(chain[2].problem).toBe('malformed: it has too many shims');
});
