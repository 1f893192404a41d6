// A site's secrets and its choice of GTE stream, as they show on the router's wire.

import { readFileSync } from 'node:fs';
import { removeHosts } from '@support/netns.ts';
import {
  addressesFor,
  listenOnUdp,
  removeScratch,
  scratchFile,
  startRouter,
  startRouters,
  twoHosts,
  twoSites,
} from '@support/router.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const TEXT = 'a plain message';
const PORT = 2000;

afterEach(removeHosts);
afterAll(removeScratch);

/** Gives a function that returns all that has come from west so far. */
async function record(host) {
  const file = scratchFile('pcap');
  const tcpdump = host.spawn([
    'sh',
    '-c',
    `exec tcpdump -i any -U --immediate-mode -w - src 192.0.2.1 and not port ${PORT} > ${file}`,
  ]);
  await until(() => tcpdump.stderr().includes('listening'), 'tcpdump');
  return () => readFileSync(file);
}

/** Sends again and again, as a tunnel may take a moment to come up. */
const sendUntil = (host, target, isDone) =>
  until(() => {
    host.sh(`printf '${TEXT}' | socat -u - UDP-SENDTO:${target}`);
    return isDone();
  }, `the effect of a datagram to ${target}`);

test('with a key and the default planes, nothing goes in clear, and the log names the planes left out', async () => {
  const hosts = twoHosts();
  const [wire, heard] = await Promise.all([record(hosts.east), listenOnUdp(hosts.east, PORT)]);
  const { west } = await startRouters(hosts, twoSites({ gue: { transformKey: '0f'.repeat(16) } }));
  await sendUntil(hosts.west, `10.2.0.1:${PORT}`, () => heard().includes(TEXT));
  // GUE's header, with the transform option for AES-GCM over IPv4.
  await until(() => wire().includes('013b040080040000', 'hex'), 'an encrypted packet');
  expect(wire().includes(TEXT)).toBe(false);
  expect(west.stderr()).toContain('lisp-gpe, lisp left out');
});

test.each([
  ['lisp', 'unprotected-plane'],
  ['gue', 'gue-authentication'],
])('a peer with no key, on %s, is refused, counted as %s and logged', async (plane, reason) => {
  const hosts = twoHosts();
  const guarded = { planes: ['gue', 'lisp'], gue: { hmac: { key: 'a shared secret' } } };
  const [east, heard] = await Promise.all([
    startRouter(hosts.east, twoSites(guarded), 'east'),
    listenOnUdp(hosts.east, PORT),
    startRouter(hosts.west, twoSites({ planes: [plane] }), 'west'),
  ]);
  hosts.west.sh(addressesFor(1));
  hosts.east.sh(addressesFor(2));
  await sendUntil(hosts.west, `10.2.0.1:${PORT}`, () => east.drops()[reason] > 0);
  await until(() => east.stderr().includes(`refused ${plane} from 192.0.2.1 (${reason})`), 'the log line');
  expect(heard()).toBe('');
});

test.each([
  [{ variant: 1, lengthSize: 2 }, `10.2.0.1:${PORT}`, /002b4500002b.{48}/],
  [{ template: true, lengthSize: 3 }, `10.2.0.1:${PORT}`, /00002b4500002b.{48}/],
  // The NAT option holds the sum of the two locators, and UDP follows it.
  [
    { flavour: 'transport' },
    `192.0.2.2:${PORT},bind=192.0.2.1,if=underpass0`,
    /0000001f0111008084040000.{4}07d00017.{4}/,
  ],
])('GTE with %j puts that stream on the wire', async (gte, target, head) => {
  const hosts = twoHosts();
  const [wire, heard] = await Promise.all([record(hosts.east), listenOnUdp(hosts.east, PORT)]);
  await startRouters(
    hosts,
    twoSites({ planes: ['gte'], gte }, { east: { eids: ['10.2.0.0/16', '192.0.2.0/23'] } }),
  );
  await sendUntil(hosts.west, target, () => heard().includes(TEXT));
  await expect
    .poll(() => wire().toString('hex'), { timeout: 20_000 })
    .toMatch(new RegExp(head.source + Buffer.from(TEXT).toString('hex')));
});
