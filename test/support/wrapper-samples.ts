// What surrounds tunnels, laid out from the specifications. A system test has tshark read each one.
import { concat, fromHex, pattern, viewOf } from './bytes.ts';
import { ethernet, ipv4, ipv6, raw, slowSum, tcp, udp } from './packets.ts';
import { inUdp } from './tunnel-samples.ts';

const hex16 = (value) => value.toString(16).padStart(4, '0');
const after = (header, bytes) => concat(fromHex(header), bytes);
const onLink = (etherType, header) => (packet) => ethernet(after(header, packet), { etherType });
const inIpv4 = (protocol, header) => (packet) => ethernet(ipv4(raw(protocol, after(header, packet))));
const inIpv6 = (protocol, header) => (packet) => ethernet(ipv6(raw(protocol, after(header, packet))));
const overUdp = (port, header) => (packet) => ethernet(ipv4(inUdp(port, header, packet)));
const withFrame = (wrap) => (packet) => wrap(ethernet(packet));
const sized = (wrap) => (packet) => wrap(packet.length)(packet);
const LABELS = '000640ff 000c81ff';
const SEGMENTS = '04 00 00 00 0000 20010db8000200000000000000000001';
const AH = '04 0000 00000100 00000001 000102030405060708090a0b';

const wrapper = (layers, wrap, { ip = ipv4, isFrame = false } = {}) => ({
  layers,
  wrap: isFrame ? withFrame(wrap) : wrap,
  ip,
  isFrame,
});

/** `wrap` makes a frame around a packet of `ip`. `layers` lie between the two, and `isFrame` says what comes out. */
export const WRAPPERS = {
  'IPv4 in IPv4': wrapper('ipv4', inIpv4(4, '')),
  'IPv6 in IPv4': wrapper('ipv4', inIpv4(41, ''), { ip: ipv6 }),
  'IPv4 in IPv6': wrapper('ipv6', inIpv6(4, '')),
  'IPv6 in IPv6': wrapper('ipv6', inIpv6(41, ''), { ip: ipv6 }),
  SRv6: wrapper('ipv6 ipv6-extension', inIpv6(43, `04 02 ${SEGMENTS}`)),
  'AH in tunnel mode': wrapper('ipv4 ah', inIpv4(51, `04 ${AH}`)),
  'AH over IPv6': wrapper('ipv6 ipv6-extension', inIpv6(51, `04 ${AH}`)),
  MPLS: wrapper('mpls', onLink(0x8847, LABELS)),
  'an MPLS pseudowire': wrapper('mpls ethernet', onLink(0x8847, '000640ff 0012c1ff 00000000'), {
    isFrame: true,
  }),
  'MPLS in UDP': wrapper('ipv4 udp mpls', overUdp(6635, LABELS), { ip: ipv6 }),
  'MPLS in GRE': wrapper('ipv4 gre mpls', inIpv4(47, `00008847 ${LABELS}`)),
  'GRE in UDP': wrapper('ipv4 udp gre', overUdp(4754, '00000800')),
  'ERSPAN I': wrapper('ipv4 gre erspan ethernet', inIpv4(47, '000088be'), { isFrame: true }),
  'ERSPAN II': wrapper('ipv4 gre erspan ethernet', inIpv4(47, '100088be 00000001 10640001 00000000'), {
    isFrame: true,
  }),
  'ERSPAN III': wrapper(
    'ipv4 gre erspan ethernet',
    inIpv4(47, '100022eb 00000001 20640001 00000009 00000001 0c000000 00000000'),
    { isFrame: true },
  ),
  WCCP: wrapper('ipv4 gre wccp', inIpv4(47, '0000883e 003d0000')),
  PPTP: wrapper(
    'ipv4 pptp ppp',
    sized((length) => inIpv4(47, `3081880b ${hex16(length + 1)} 0007 00000001 00000001 21`)),
  ),
  L2TP: wrapper('ipv4 udp l2tp ppp', overUdp(1701, '0002 0001 0002 ff03 0021')),
  'GTP-U': wrapper(
    'ipv4 udp gtp-u',
    sized((length) => overUdp(2152, `30ff ${hex16(length)} 00000001`)),
  ),
  'GTP-U with an extension': wrapper(
    'ipv4 udp gtp-u',
    sized((length) => overUdp(2152, `34ff ${hex16(length + 8)} 00000001 000000 85 01100900`)),
    { ip: ipv6 },
  ),
  Teredo: wrapper('ipv4 udp teredo', overUdp(3544, '0000 fc17 f5fefffe'), { ip: ipv6 }),
  PPPoE: wrapper(
    'pppoe ppp',
    sized((length) => onLink(0x8864, `1100 0001 ${hex16(length + 2)} 0021`)),
  ),
  'LLC/SNAP': wrapper(
    'llc',
    sized((length) => onLink(length + 8, 'aaaa03 000000 0800')),
  ),
  PBB: wrapper('pbb ethernet', onLink(0x88e7, '00000064'), { isFrame: true }),
  'VN-Tag': wrapper('vn-tag', onLink(0x8926, '80010002 0800')),
};

function summed(protocol, hex, field) {
  const bytes = fromHex(hex);
  viewOf(bytes).setUint16(field, ~slowSum(bytes));
  return ipv4(raw(protocol, bytes));
}

/** A packet for each parser that `SAMPLES` leaves out. */
export const WRAPPED_SAMPLES = [
  ...Object.values(WRAPPERS).map(({ ip, wrap }) => wrap(ip(tcp({ payload: pattern(5) })))),
  ...[8473, 8472].map((port) => overUdp(port, '08000000 00006400')(ethernet(ipv4(udp())))),
  ...['00040000', '', '00000800 00006400'].map((header) => overUdp(5555, header)(ipv4(udp()))),
  summed(2, '16000000 e0000001', 2),
  summed(103, '20000000 0001 0002 0069', 2),
  summed(112, '21016401 00010000 0a010001 0000000000000000', 6),
  ipv4(raw(33, fromHex('03e807d0 0400 0000 0500 000000000001'))),
  ipv4(raw(136, fromHex('03e807d0 0008 1234 616263'))),
  summed(1, `0b000000 00200000 ${'45'.padEnd(256, '0')} 20000000 0004 0101`, 2),
];

/** The fragments of an IPv4 or IPv6 packet, each with up to `size` bytes of its payload. */
export function fragmentsOf(packet, size, id = 7) {
  const isIpv6 = packet[0] >> 4 === 6;
  const payload = packet.subarray(isIpv6 ? 40 : 20);
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const [offset, more] = [index * size, (index + 1) * size < payload.length];
    const part = payload.subarray(offset, offset + size);
    if (!isIpv6) return ipv4(raw(packet[9], part), { id, fragment: (more ? 0x2000 : 0) | (offset / 8) });
    return ipv6(raw(44, after(`${hex16(packet[6] << 8)} ${hex16(offset | more)} 0000 ${hex16(id)}`, part)));
  });
}
