import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { ROOT } from '@support/paths.ts';
import { CAUSE_NAMES, diagnoseCaptures } from '@underpass/diagnose';
import { check, compare, diagnose, reportText } from '@underpass/diagnose/library';
import { describe, expect, test } from 'vitest';

const CAPTURES = join(ROOT, 'test/captures');
const filesOf = (name) =>
  ['a.pcap', 'b.pcap', 'pcap'].map((end) => join(CAPTURES, `${name}.${end}`)).filter(existsSync);

/** Each has its cause, what the summary says, and what the next step holds. */
const RECORDED = [
  [
    'outages/port-closed-filtered',
    'tunnel-blocked',
    /198.51.100.2, UDP port 8472.*is empty, so it may also have missed/,
    '-s 192.0.2.1 -p udp --dport 8472',
  ],
  [
    'outages/port-mismatch',
    'port-mismatch',
    /4789.*8472, and each answers "port unreachable"/,
    'id 42 dstport 8472',
  ],
  ['outages/vni-mismatch', 'instance-mismatch', /VNI 1.*VNI 2/, 'id 2 dstport 8472'],
  ['outages/need-to-frag', 'mtu', /MTU of 1460.*198.51.100.2 goes on/, 'ip link set DEV mtu 1410'],
  ['outages/inner-rejected', 'inner-rejected', /works.*203.0.113.64 refuses.*UDP port 53/, 'On 203.0.113.64'],
  ['outages/private-vtep', 'wrong-endpoint', /to 198.51.100.77.*from 198.51.100.2/, 'dst 198.51.100.2'],
  ['outages/reply-to-wrong-vtep', 'wrong-endpoint', /to 198.51.100.3.*from 192.0.2.1/, 'dst 192.0.2.1'],
  ['outages/stale-vtep-mac', 'stale-mac', /53:bf.*53:b0/, 'lladdr 00:00:5e:00:53:b0'],
  [
    'outages/one-mac-two-vteps',
    'duplicate-mac',
    /53:74.*198.51.100.2.*198.51.100.3.*go to the other/,
    '00:00:5e:00:53:74',
  ],
  ['outages/reply-not-tunnelled', 'not-tunnelled', /198.51.100.2.*bare/, 'ip route get 203.0.113.10'],
  [
    'outages/forward-drop',
    'not-forwarded',
    /203.0.113.74.*198.51.100.2.*last seen on ifindex 4/,
    '-d 203.0.113.74 -j ACCEPT',
  ],
  [
    'outages/bad-path',
    'bad-path',
    /11 outer source ports lost every packet, and 21 lost none/,
    '--localport 49421',
  ],
  ['outages/encap-loop', 'loop', /grow by 50 bytes/, 'ip route get 198.51.100.2'],
  ['outages/flood-loop', 'loop', /broadcast/, 'hairpin off'],
  ['outages/idle-forgotten', 'idle-timeout', /port 5432.*idle for 930 s/, 'above 930 s'],
  ['compare/fw-back', 'tunnel-blocked', /None of the/, 'ACCEPT'],
  ['compare/mtu-icmp', 'mtu', /MTU of 1400/, 'mtu 1350'],
  ['compare/loss', 'loss', /did not arrive/, 'mtr'],
  ['compare/reorder', 'reordering', /after a later one/, 'mtr'],
];

describe.each(RECORDED)('%s', (name, cause, summary, next) => {
  const files = filesOf(name);

  test(`is ${cause} and nothing else, whichever file comes first`, async () => {
    const [report, reversed] = [await diagnose(files), await diagnose(files.toReversed())];
    expect(report.verdict).toBe('faulty');
    expect(report.findings).toMatchObject([
      { cause, summary: expect.stringMatching(summary), next: expect.stringContaining(next) },
    ]);
    expect(reversed.findings.map((each) => [each.summary, each.place])).toEqual(
      report.findings.map((each) => [each.summary, each.place]),
    );
    expect(reversed.tunnels).toEqual(report.tunnels);
    expect(reportText(report).split('\n').length).toBeLessThan(32);
    const { evidence } = report.findings[0];
    expect(evidence).not.toEqual([]);
    for (const { capture, packets } of evidence)
      expect(Math.max(...packets)).toBeLessThanOrEqual(report.captures[capture].packets);
  });

  test('draws no other blame from either end alone', async () => {
    for (const file of files) {
      for (const finding of (await diagnose(file)).findings)
        expect([cause, 'unanswered']).toContain(finding.cause);
    }
  });
});

test('the evidence for an MTU is the ICMP errors, as tshark numbers them', async () => {
  const { findings, captures, tunnels } = await diagnose(filesOf('outages/need-to-frag'));
  expect(captures.map(({ at }) => at)).toEqual(['192.0.2.1', '198.51.100.2']);
  expect(tunnels).toMatchObject([{ plane: 'vxlan', ends: ['192.0.2.1', '198.51.100.2'], state: 'faulty' }]);
  expect(findings[0]).toMatchObject({
    mtu: 1460,
    overlayMtu: 1410,
    confidence: 'sure',
    place: { tunnel: 0, from: '198.51.100.2', to: '192.0.2.1', at: 'path', address: '198.51.100.254' },
    evidence: [{ capture: 1, packets: [8, 11, 13] }],
    symptoms: [{ cause: 'loss' }],
  });
});

test('one end of a dead tunnel says what to capture at the other', async () => {
  const [{ cause, next }] = (await diagnose(filesOf('outages/port-closed-filtered')[0])).findings;
  expect(cause).toBe('unanswered');
  expect(next).toContain(
    "On 198.51.100.2: tcpdump -i any -w far.pcap 'host 192.0.2.1 or host 203.0.113.74 or icmp or arp'",
  );
});

describe('with a short snap length', () => {
  const cut = (name, length) =>
    diagnoseCaptures(
      filesOf(name).map((file) => {
        const { records, linkType } = readPcap(file);
        const short = records.map((record) => ({ ...record, bytes: record.bytes.subarray(0, length) }));
        return { name: file, chunks: [pcapFile(short, { linkType })] };
      }),
    );

  test.each(RECORDED.filter(([name]) => !name.includes('encap-loop')))(
    '%s is still %s at 96 bytes',
    async (name, cause) => {
      // The quotation in an inner ICMP error starts at byte 92.
      expect((await cut(name, cause === 'inner-rejected' ? 128 : 96)).findings[0]?.cause).toBe(cause);
    },
  );

  test.each([68, 80, 96, 128])('a healthy overlay draws no finding at %i bytes', async (length) => {
    const { verdict, findings, notes } = await cut('outages/healthy', length);
    expect(findings).toEqual([]);
    expect(verdict).toBe(length < 96 ? 'unknown' : 'healthy');
    if (length < 96) expect(notes.join()).toContain('snap length');
  });
});

test('a capture of one direction of a working tunnel is no outage', async () => {
  const files = ['linux', 'oor'].flatMap((folder) =>
    readdirSync(join(CAPTURES, folder))
      .filter((name) => name.endsWith('.outer.pcap'))
      .map((name) => join(CAPTURES, folder, name)),
  );
  expect(files.length).toBeGreaterThan(10);
  for (const file of files) {
    for (const paths of [[file], [file, file.replace('.outer.', '.inner.')]])
      expect(await diagnose(paths), String(paths)).toMatchObject({ verdict: 'unknown', findings: [] });
  }
});

describe('the library', () => {
  const [a, b] = filesOf('outages/healthy');

  test('diagnoses, checks and compares', async () => {
    expect(await diagnose([a, b])).toMatchObject({
      verdict: 'healthy',
      findings: [],
      steps: [],
      overflowed: [],
    });
    const packets = readPcap(a).records.length;
    expect(await check(a)).toMatchObject({ packets, hasFault: false });
    expect(await compare(a, b)).toMatchObject({ sent: packets, outcomes: { intact: packets } });
  });

  test('takes the plane of a port', async () => {
    const { tunnels } = await diagnose(join(CAPTURES, 'cases/vxlan-port-8473.pcap'), {
      ports: { 8473: 'lisp-l2' },
    });
    expect(tunnels).toMatchObject([{ plane: 'lisp-l2' }]);
  });

  test.each([
    [[], /one capture, or one from each end/],
    [[a, b, a], /and not 3/],
    [[a, join(ROOT, 'README.md')], /README.md: /],
    [[CAPTURES], /captures: EISDIR/],
    [['no-such.pcap'], /ENOENT.*no-such.pcap/],
    [[7], /by its path/],
  ])('refuses %j', async (paths, message) => {
    await expect(diagnose(paths)).rejects.toThrow(message);
  });
});

test('the manual lists every cause, in the order of the table', () => {
  const [, section] = readFileSync(join(ROOT, 'docs/reference/diagnose.md'), 'utf8').split(
    /^## Causes$|^## What is not a fault$/m,
  );
  expect(Array.from(section.matchAll(/^\| `([a-z-]+)` \|/gm), ([, name]) => name)).toEqual(CAUSE_NAMES);
});
