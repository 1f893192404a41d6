import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pattern } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { ipv4, tcp } from '@support/packets.ts';
import { expect, onTestFinished, test } from 'vitest';
import { rig } from './rig.ts';

const RAW_IP = 101;
const GOOD = '1';
const PROTOCOLS = ['ip', 'udp', 'tcp', 'icmp', 'icmpv6'];

/** For each packet, tshark's verdicts on the checksums that it can see. */
function verdicts(packets) {
  const folder = mkdtempSync(join(tmpdir(), 'underpass-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'wire.pcap');
  writeFileSync(file, pcapFile(packets, { linkType: RAW_IP }));
  const checks = ['ip', 'udp', 'tcp'].flatMap((name) => ['-o', `${name}.check_checksum:TRUE`]);
  const fields = PROTOCOLS.flatMap((name) => ['-e', `${name}.checksum.status`]);
  const text = execFileSync('tshark', ['-r', file, ...checks, '-T', 'fields', ...fields], { stdio: 'pipe' });
  return String(text)
    .trimEnd()
    .split('\n')
    .map((line) => line.match(/\d/g) ?? []);
}

test('tshark finds every checksum good after zero-pass, NATs and routers', { timeout: 60_000 }, () => {
  const router = { box: 'router', zeroPass: true };
  const links = [
    {},
    { via: [router, 'nat', router] },
    { via: [router, router], ipv6Header: 'router-update' },
  ];
  const packet = (ttl) => ipv4(tcp({ payload: pattern(333), checksum: 'seed' }), { ttl });
  const packets = [4, 6].flatMap((family) => {
    const options = { family, settings: { nic: { zeroPass: true } } };
    // Without RCO, the first hop writes the inner checksum, which tshark sees through LISP and VXLAN.
    const frames = ['lisp', 'vxlan', 'gue', 'gte'].flatMap((plane) =>
      links.flatMap((link) => rig(plane, link, options).cross([packet(64)]).wire),
    );
    return [
      ...frames,
      rig('lisp', links[2], options)
        .cross([packet(2)])
        .crossing.replies[0].bytes()
        .slice(),
    ];
  });
  const found = verdicts(packets);
  expect(found).toHaveLength(32);
  expect(found[0]).toEqual([GOOD, GOOD, GOOD, GOOD]);
  expect(
    found.filter((statuses) => statuses.length === 0 || statuses.some((status) => status !== GOOD)),
  ).toEqual([]);
});
