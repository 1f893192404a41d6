// Each fault that is planted in a tunnel is caught by its own case, and disturbs no other.

import { conform, pythonGeneve, twoEnds } from '@support/conform.ts';
import { removeHosts } from '@support/netns.ts';
import { removeScratch } from '@support/router.ts';
import { afterAll, test } from 'vitest';

afterAll(removeHosts);
afterAll(removeScratch);

async function run(fault?: string, flags = '--json') {
  const { west, east } = twoEnds();
  return conform(west, `${await pythonGeneve(east, fault)} ${flags}`);
}

test.concurrent('with no fault, the peer passes every case', async ({ expect }) => {
  const { results, status } = await run();
  expect(results.filter(({ result }) => result !== 'pass')).toEqual([]);
  expect(results.length).toBeGreaterThan(50);
  expect(status).toBe(0);
});

test.concurrent.for([
  ['drops-reserved-bits', { fail: ['accept/reserved-bits'] }],
  ['reads-option-length-as-bytes', { warn: ['accept/unknown-option'] }],
  ['rco-omits-odd-byte', { fail: ['accept/rco'] }],
  ['ignores-checksum', { fail: ['refuse/bad-checksum'] }],
  ['compares-16-bits-of-vni', { warn: ['refuse/wrong-instance'] }],
  ['ignores-critical-options', { fail: ['refuse/critical-option'] }],
  ['ignores-udp-length', { warn: ['refuse/udp-length'] }],
  ['ignores-rco-outside', { warn: ['refuse/rco-outside'] }],
  ['dies-on-short-header', { fail: ['refuse/cut-header'] }],
  ['omits-pseudo-header', { fail: ['send/checksums'] }],
  ['sends-zero-as-zero', { fail: ['send/computed-zero'] }],
  ['udp-length-omits-header', { fail: ['send/lengths'] }],
  ['writes-option-length-as-bytes', { fail: ['send/lengths'] }],
  ['sends-reserved-bit', { fail: ['send/header'] }],
  ['random-source-port', { warn: ['send/entropy-stable'] }],
  ['one-source-port', { warn: ['send/entropy-varies'] }],
  ['copies-ttl-inward', { warn: ['ttl/never-raised'] }],
  ['always-sends-ect', { fail: ['ecn/send'] }],
  [
    'ignores-outer-ecn',
    {
      fail: [
        'not-ect-in-ce',
        'ect0-in-ect1',
        'ect0-in-ce',
        'ect1-in-ce',
        'ipv6-not-ect-in-ce',
        'ipv6-ect0-in-ce',
      ].map((cell) => `ecn/${cell}`),
    },
  ],
  [
    'black-hole',
    { skip: ['mtu/too-big-ipv4', 'mtu/too-big-ipv6', 'mtu/outer-fragments', 'send/computed-zero'] },
  ],
])('%s', async ([fault, caught], { expect }) => {
  const { others, status } = await run(fault);
  expect(others).toMatchObject({ fail: [], warn: [], ...caught });
  expect(status).toBe(caught.fail ? 1 : 0);
});

test.concurrent('a failure shows what was sent, what came back and what was due', async ({ expect }) => {
  const { stdout } = await run('ignores-critical-options', '');
  const [report] = /^FAIL.*\n(^ .*\n)+/m.exec(stdout);
  expect(report).toMatch(
    /^FAIL +refuse\/critical-option +RFC 8926, section 3.5.1\n +got +it delivered .* critical option\n +due +a drop\n/,
  );
  expect(report).toMatch(
    /sent +ipv4 192.0.2.1 > 192.0.2.2\n.*geneve vni 42.*ff7e8101.*came back +ipv4 192.0.2.2 >/s,
  );
  expect(stdout).toMatch(/\ngeneve at 192.0.2.2: \d+ pass, 1 fail, 0 warn, 0 skip\n$/);
});
