import { pattern, toHex } from '@support/bytes.ts';
import { connect, Host, removeHosts } from '@support/netns.ts';
import { ipv4, ipv6, TcpFlags, tcp, udp } from '@support/packets.ts';
import { afterAll, expect, test } from 'vitest';
import { bareLink } from './rig.ts';

afterAll(removeHosts);

/** Sends each packet, and prints the answer from its transport header on. */
const ASK = `
import sys
from scapy.all import IP, IPv6, raw, sr1
for packet in map(bytes.fromhex, sys.argv[1:]):
    print(raw(sr1((IP if packet[0] >> 4 == 4 else IPv6)(packet), timeout=20, verbose=0).payload).hex())`;

test("a firewall's resets and ICMP errors are, byte for byte, those of nftables", {
  timeout: 120_000,
}, async () => {
  // The packets go to the address that the box has in the lab, so that the pseudo-headers are the same.
  const [client, box] = [new Host('client'), new Host('box')];
  connect(
    { host: client, addresses: ['203.0.113.1/24', '3fff::1/64'] },
    { host: box, addresses: ['203.0.113.201/24', '3fff::201/64'] },
    { offload: false },
  );
  box.sh(`nft 'add table inet t; add chain inet t c { type filter hook input priority 0; };
    add rule inet t c tcp dport 2000 reject with tcp reset;
    add rule inet t c udp dport 2000 reject with icmpx admin-prohibited'`);
  const segments = [
    tcp({ flags: TcpFlags.syn, sequence: 0xffff_fff0 }),
    tcp({ flags: TcpFlags.ack, payload: pattern(33) }),
    udp({ payload: pattern(33) }),
    udp({ payload: pattern(1400) }),
  ];
  const v6 = (last) => `3fff${last.padStart(28, '0')}`;
  const packets = segments.flatMap((segment) => [
    ipv4(segment, { source: 'cb007101', destination: 'cb0071c9' }),
    ipv6(segment, { source: v6('1'), destination: v6('201') }),
  ]);
  const linux = await client.run(`/usr/bin/python3 -c '${ASK}' ${packets.map(toHex).join(' ')}`);

  const { replies } = bareLink({ via: [{ box: 'firewall', rules: [{ action: 'reject' }] }] })(packets);
  const ours = replies.map((reply) => toHex(reply.subarray(reply[0] >> 4 === 4 ? 20 : 40)));
  expect(ours, linux.stderr).toEqual(linux.stdout.trim().split('\n'));
});
