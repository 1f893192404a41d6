// The dump parser, against what the tools themselves print.

import { execFileSync } from 'node:child_process';
import { toHex } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { ethernet, ipv4, ipv6, udp } from '@support/packets.ts';
import { expect, test } from 'vitest';
import { packetsIn } from '../src/workbench/packets/dump.ts';
import { carriedBy } from '../src/workbench/packets/first-header.ts';

/** Every length of a last row, with text that looks like hex, and with rows that repeat. */
const PACKETS = Array.from({ length: 17 }, (_, extra) => {
  const payload = Buffer.concat([Buffer.alloc(64), Buffer.alloc(16 + extra, 'ab cd ')]);
  return (extra % 2 === 0 ? ipv4 : ipv6)(
    udp({ payload: payload.subarray(0, extra % 4 === 1 ? -1 : undefined) }),
  );
});

function printed(command: string, input: Uint8Array): string {
  // tshark reads a pipe, but not the socket that Node gives a child.
  return execFileSync('sh', ['-c', `cat | ${command}`], { input, encoding: 'utf8', stdio: 'pipe' });
}

const understood = (text) => packetsIn(text).map((bytes) => toHex(carriedBy(bytes).bytes));

test.each([
  'tshark -x',
  'tshark -Vx',
  'tshark -Px',
  'tcpdump -x',
  'tcpdump -xx',
  'tcpdump -vX',
  'tcpdump -eXX',
])('%s gives every packet of a capture', (command) => {
  const text = printed(`${command} -n -r -`, pcapFile(PACKETS.map((packet) => ethernet(packet))));
  expect(understood(text)).toEqual(PACKETS.map(toHex));
});

test.each([
  'hexdump -C',
  'hexdump',
  'xxd',
  'xxd -a',
  'xxd -g1 -u',
  'xxd -c32',
  'xxd -p',
  'xxd -i',
  'od -Ax -tx1z',
])('%s gives the packet', (command) => {
  for (const packet of PACKETS)
    expect(packetsIn(printed(command, packet)).map(toHex)).toEqual([toHex(packet)]);
});
