// Packets laid out by hand from the specifications, for the formats that no capture holds.
import { concat, fromHex, pattern, viewOf } from './bytes.ts';
import { ethernet, ipv4, ipv6, raw, slowCrc32c, slowSum, tcp, udp } from './packets.ts';

export const inUdp = (destinationPort, header, inner = new Uint8Array(0), options = {}) =>
  udp({ destinationPort, payload: concat(fromHex(header), inner), ...options });

export const inVxlan = (packet, options = {}, port = 4789) =>
  ipv4(inUdp(port, '08000000 00006400', ethernet(packet), options));

/** An IPv4 packet whose header checksum is left at zero. */
export const zeroHeader = (packet) => packet.with(10, 0).with(11, 0);

export const INNER = ipv4(tcp());
export const SEEDED = ipv4(tcp({ checksum: 'seed' }));
const TRUNCATED_TCP = '00000001 00000001 5010 2000';

/** GUE with its checksum and its CRC, each covering all 40 bytes of `inner`. */
export function checkedGue(inner) {
  const message = concat(fromHex('03040140 00000028 00000028 00000000'), inner);
  viewOf(message).setUint32(12, slowCrc32c(message));
  viewOf(message).setUint16(4, ~slowSum(concat(fromHex('0a010001 0a020001 03e8 17c0'), message)));
  return ipv4(inUdp(6080, '', message));
}

export const SAMPLES = {
  gueChecked: checkedGue(INNER),
  lispNonce: ipv4(inUdp(4341, 'e8abcdef 00006403', INNER)),
  lispVersions: ipv4(inUdp(4341, '50123456 80000001', ipv6(udp()))),
  lispL2: ipv4(inUdp(8472, '48000000 00006403', ethernet(INNER, { tags: [0xa005] }))),
  gpeShims: ipv6(
    inUdp(
      4341,
      '1c123480 00006400  00010081 00004321  000400aa 00070801 80000000 00000000 3f000009  070000fe  00010001 00440054',
      SEEDED,
    ),
  ),
  gpeNsh: ipv4(inUdp(4341, '04000004 00000000  0fc30201 000309ff 01020304', INNER)),
  compact1: ipv6(inUdp(4341, `0c000000 00006400 ${TRUNCATED_TCP}`), {
    source: '20010db800c10001 00 0a010001 06 03e8',
    destination: '20010db800c10002 00 0a020001 00 07d0',
  }),
  compact1Short: ipv6(inUdp(4341, '04000000 00000000', pattern(3)), {
    source: '20010db80001 0a01 00 0001 0000 11 03e8',
    destination: '20010db80002 0a02 00 0001 0000 00 07d0',
  }),
  compact2: ipv6(inUdp(4341, `0c000000 ${TRUNCATED_TCP}`), {
    source: '20010db800c20001 0a010001 00006400',
    destination: '20010db800c20002 0a020001 00 06 07d0',
  }),
  gueExtensions: ipv4(inUdp(6080, '06049280 00000064 0102030405060708 00140024 14050000 deadbeef', SEEDED)),
  gueEthernet: ipv4(inUdp(6080, '00610000 3000', ethernet(INNER))),
  gueLaterFragment: ipv4(inUdp(6080, '023b0800 0011 04 0000000007', pattern(16))),
  geneveRemote: ipv4(inUdp(6081, '02406558 00006400 ff008101 00320042', ethernet(SEEDED))),
  gteMessages: ipv4(
    tcp({
      destinationPort: 6080,
      payload: concat(fromHex('0000002c 00040000'), INNER, fromHex('00000028'), INNER),
    }),
  ),
  greAll: ipv4(raw(47, concat(fromHex('b0000800 5c0e0000 00000007 00000009'), INNER))),
  arp: ethernet(fromHex('0001 0800 06 04 0001 020000000101 0a010001 000000000000 0a010002 0000'), {
    etherType: 0x0806,
  }),
  zeroPass: ethernet(concat(fromHex('0024 0800'), ipv4(tcp({ checksum: 0 }))), { etherType: 0x88b5 }),
  zeroPassIpv6: ethernet(concat(ipv6(udp()).subarray(0, 8), fromHex('1234 4000'), ipv6(udp()).subarray(8)), {
    etherType: 0x88b6,
  }),
  ipv4Options: ipv4(tcp({ options: fromHex('020405b4') }), { options: fromHex('94040000') }),
  ipv6Extensions: ipv6(udp({ payload: pattern(5) }), {
    finalDestination: '20010db8000900000000000000000001',
    extension: {
      type: 0,
      bytes: fromHex('2b00 0104 00000000  1102 0001 00000000 20010db8000900000000000000000001'),
    },
  }),
  tooBig: ipv4(raw(1, concat(fromHex('0304 eb8a 000005b8'), INNER.subarray(0, 28)))),
};

export const linkOf = (bytes) => (bytes[0] === 2 ? 'ethernet' : 'ip');
