// Packet builders for tests. They share no code with the product, so they can judge it.
import { concat, fromHex, viewOf } from './bytes.ts';

export const TCP = 6;
export const UDP = 17;
export const TcpFlags = { fin: 0x01, syn: 0x02, psh: 0x08, ack: 0x10, urg: 0x20, cwr: 0x80 };

const NOTHING = new Uint8Array(0);
const be16 = (...values) => Uint8Array.from(values.flatMap((value) => [(value >> 8) & 0xff, value & 0xff]));
const be32 = (value) => be16(value >>> 16, value);

/** RFC 1071, one word at a time. */
export function slowSum(bytes) {
  let sum = 0;
  for (let i = 0; i < bytes.length; i += 2) {
    sum += (bytes[i] << 8) | (bytes[i + 1] ?? 0);
    if (sum > 0xffff) sum -= 0xffff;
  }
  return sum;
}

/** CRC-32C, a bit at a time. */
export function slowCrc32c(bytes) {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

/** `checksum` is 'good', 'seed' (the pseudo-header sum, as left for offload) or a literal value. */
export function udp({
  sourcePort = 1000,
  destinationPort = 2000,
  payload = NOTHING,
  checksum = 'good',
} = {}) {
  const bytes = concat(be16(sourcePort, destinationPort, 8 + payload.length, 0), payload);
  return { protocol: UDP, field: 6, checksum, bytes };
}

export function tcp({
  sourcePort = 1000,
  destinationPort = 2000,
  sequence = 1,
  flags = TcpFlags.ack,
  options = NOTHING,
  payload = NOTHING,
  checksum = 'good',
} = {}) {
  const offsetAndFlags = ((5 + options.length / 4) << 12) | flags;
  const header = concat(
    be16(sourcePort, destinationPort),
    be32(sequence),
    be32(1),
    be16(offsetAndFlags, 8192, 0, 0),
  );
  return { protocol: TCP, field: 16, checksum, bytes: concat(header, options, payload) };
}

/** Any other protocol, taken as it is. */
export const raw = (protocol, bytes) => ({ protocol, bytes });

function sealed({ protocol, field, checksum, bytes }, addresses) {
  if (field === undefined) return bytes;
  const seed = slowSum(concat(addresses, be32(bytes.length), be16(protocol)));
  const good = ~slowSum(concat(be16(seed), bytes)) & 0xffff || (protocol === UDP ? 0xffff : 0);
  const copy = bytes.slice();
  viewOf(copy).setUint16(field, { good, seed }[checksum] ?? checksum);
  return copy;
}

/** From 10.1.0.1 to 10.2.0.1 unless told otherwise. Addresses are hex. */
export function ipv4(
  transport,
  {
    source = '0a010001',
    destination = '0a020001',
    tos = 0,
    id = 1,
    fragment = 0,
    ttl = 64,
    options = NOTHING,
  } = {},
) {
  const addresses = fromHex(source + destination);
  const body = sealed(transport, addresses);
  const length = 20 + options.length;
  const first = ((0x40 | (length / 4)) << 8) | tos;
  const total = length + body.length > 0xffff ? 0 : length + body.length;
  const header = concat(
    be16(first, total, id, fragment, (ttl << 8) | transport.protocol, 0),
    addresses,
    options,
  );
  viewOf(header).setUint16(10, ~slowSum(header));
  return concat(header, body);
}

/** From 2001:db8:1::1 to 2001:db8:2::1. `extension` is `{ type, bytes }`, chained by the caller. */
export function ipv6(
  transport,
  {
    source = '20010db8000100000000000000000001',
    destination = '20010db8000200000000000000000001',
    homeSource = source,
    finalDestination = destination,
    trafficClass = 0,
    hopLimit = 64,
    extension = { type: transport.protocol, bytes: NOTHING },
  } = {},
) {
  const body = concat(extension.bytes, sealed(transport, fromHex(homeSource + finalDestination)));
  const length = body.length > 0xffff ? 0 : body.length;
  const fixed = be16(0x6000 | (trafficClass << 4), 0, length, (extension.type << 8) | hopLimit);
  return concat(fixed, fromHex(source + destination), body);
}

/** `tags` are 802.1Q tag control words, outermost first. */
export function ethernet(packet, { etherType = packet[0] >> 4 === 6 ? 0x86dd : 0x0800, tags = [] } = {}) {
  const tagged = tags.flatMap((tag) => [0x8100, tag]);
  return concat(fromHex('020000000102 020000000101'), be16(...tagged, etherType), packet);
}
