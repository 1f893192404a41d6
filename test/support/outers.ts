// Outer packets made by hand, addressed as the engine's test sites are.
import { concat, fromHex } from './bytes.ts';
import { ipv4, ipv6, udp } from './packets.ts';

export const OUTER_V4 = { source: 'c0000201', destination: 'c0000202' };
const OUTER_V6 = {
  source: '20010db8ffff00000000000000000001',
  destination: '20010db8ffff00000000000000000002',
};

/** `header` is hex. Other keys go to the IP header. */
export function inUdp(
  port,
  header,
  inner,
  { family = 4, checksum = 'good', sourcePort = 50_000, ...ip } = {},
) {
  const datagram = udp({
    sourcePort,
    destinationPort: port,
    payload: concat(fromHex(header), inner),
    checksum,
  });
  return family === 4 ? ipv4(datagram, { ...OUTER_V4, ...ip }) : ipv6(datagram, { ...OUTER_V6, ...ip });
}
