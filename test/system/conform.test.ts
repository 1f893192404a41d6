// `underpass conform` against real peers. docs/reference/conform.md says why each case that does not pass is the peer's doing.

import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  conform,
  hostOn,
  INNER,
  linuxVxlan,
  linuxVxlanGpe,
  OVER_IPV4,
  OVER_IPV6,
  ourRouter,
  ovsGeneve,
  twoEnds,
  UNLIMITED_ERRORS,
} from '@support/conform.ts';
import { connect, Host, removeHosts } from '@support/netns.ts';
import { ROOT } from '@support/paths.ts';
import { hostBehind, recipesOf } from '@support/recipes.ts';
import { removeScratch, scratch, scratchFile, twoSites } from '@support/router.ts';
import { until } from '@support/wait.ts';
import { PLANE_NAMES } from '@underpass/dataplane';
import { afterAll, describe, test } from 'vitest';

afterAll(removeHosts);
afterAll(removeScratch);

const GUIDE = 'docs/guides/test-an-implementation.md';
const NO_RCO = ['accept/rco', 'accept/rco-ipv6', 'refuse/rco-outside'];
const LINUX_HABITS = ['accept/reserved-bits', 'ecn/send'];

describe.concurrent('Linux', () => {
  test('the run in the docs ends as they say', async ({ expect }) => {
    const { west, east } = twoEnds({ limitsErrors: true });
    const [{ blocks }] = recipesOf(GUIDE);
    east.sh(blocks[0].text);
    const { stdout } = await conform(west, blocks[1].text.replace('underpass conform', ''));
    expect(readFileSync(join(ROOT, GUIDE), 'utf8')).toContain(/\n.* at .*pass.*\n$/.exec(stdout)[0]);
  });

  test('VXLAN, on a host that limits its ICMP errors and does not reflect ECN', async ({ expect }) => {
    const { west, east } = twoEnds({ limitsErrors: true });
    east.sh(`nft 'table ip plain {
      chain out { type filter hook output priority 0; icmp type echo-reply ip ecn set not-ect; }
    }'`);
    const { results, others } = await conform(west, `${await linuxVxlan(east)} --json`);
    expect(others.fail).toEqual([]);
    // Linux sends six errors at once, so the rest were paced. A slow machine may run out of time for the last.
    const quoted = results.filter((each) => /^ecn\/.*-in-/.test(each.case) && each.result === 'pass');
    expect(quoted.length).toBeGreaterThan(8);
  });

  test('VXLAN, with a capture and a JUnit report', async ({ expect }) => {
    const { west, east } = twoEnds();
    const [pcap, junit] = [scratchFile('pcap'), scratchFile('xml')];
    const run = await conform(west, `${await linuxVxlan(east)} --json --pcap ${pcap} --junit ${junit}`);
    expect(run.others).toEqual({ fail: [], warn: LINUX_HABITS, skip: ['dscp/send'] });
    expect(run.status).toBe(0);
    expect(run.of('accept/ipv4')).toEqual({
      case: 'accept/ipv4',
      result: 'pass',
      rule: 'RFC 7348, section 5',
    });

    const fields = ['ip.src', 'ip.dst', 'frame.time_relative', 'udp.checksum', 'udp.checksum.status'];
    const options = ['-o', 'udp.check_checksum:TRUE', '-E', 'occurrence=f', '-T', 'fields'];
    const rows = execFileSync('tshark', ['-r', pcap, ...options, ...fields.flatMap((name) => ['-e', name])], {
      encoding: 'utf8',
      stdio: 'pipe',
    })
      .match(/.+/g)
      .map((line) => line.split('\t'));
    const ours = rows.filter(([source]) => source === '192.0.2.1');
    expect(new Set(rows.map(([source, to]) => `${source} ${to}`))).toEqual(
      new Set(['192.0.2.1 192.0.2.2', '192.0.2.2 192.0.2.1']),
    );
    expect(ours.length / Number(ours.at(-1)[2])).toBeLessThanOrEqual(100);
    // Wireshark finds only the two packets of refuse/bad-checksum bad, and a computed zero in each direction.
    expect(rows.filter((row) => row[4] === '0')).toHaveLength(2);
    expect(
      new Set(rows.filter((row) => row[3] === '0xffff' && row[4] === '1').map(([source]) => source)).size,
    ).toBe(2);

    const count =
      "import sys, xml.dom.minidom as m; print(len(m.parse(sys.stdin).getElementsByTagName('testcase')))";
    expect(Number(execFileSync('python3', ['-c', count], { input: readFileSync(junit) }))).toBe(
      run.results.length,
    );
  });

  test("VXLAN as it comes, with too great an MTU, and the link's offloads on", async ({ expect }) => {
    const { west, east } = twoEnds({ offload: true });
    const args = await linuxVxlan(east, { mtu: 1500, options: '' });
    expect((await conform(west, `${args} --json`)).others).toEqual({
      fail: [],
      warn: ['accept/reserved-bits', 'mtu/outer-fragments', 'ecn/send'],
      skip: [...NO_RCO, 'send/computed-zero', 'dscp/send'],
    });
  });

  test('VXLAN, with the host behind a gateway', async ({ expect }) => {
    const { west, east } = twoEnds();
    await linuxVxlan(east);
    hostBehind(east, 2).sh(UNLIMITED_ERRORS);
    const inner = `--from 10.1.0.1 --to 10.2.1.2 --via 10.2.0.1
      --from 2001:db8:1::1 --to 2001:db8:2:1::2 --via 2001:db8:2::1`;
    const { others } = await conform(west, `--as vxlan --instance 42 ${OVER_IPV4} ${inner} --json`);
    expect(others).toEqual({ fail: [], warn: LINUX_HABITS, skip: ['dscp/send'] });
  });

  test('a plain bridge, which ignores ECN marks and sends no ICMP errors, breaks no MUST', async ({
    expect,
  }) => {
    const { west, east } = twoEnds();
    const host = new Host('bridged');
    east.sh(`
      ip link add tunnel0 up mtu 1450 type vxlan id 42 local 192.0.2.2 remote 192.0.2.1 dstport 4789
      ip link add bridge0 up type bridge; ip link set tunnel0 master bridge0
      nft 'table ip plain { chain in { type filter hook input priority 0; ip ecn set not-ect; }; }'`);
    connect({ host: east, addresses: [], device: 'port0' }, { host, addresses: [] }, { offload: false });
    east.sh('ip link set port0 master bridge0');
    host.sh(`${UNLIMITED_ERRORS}; ${hostOn('eth0')}`);
    const { others, status } = await conform(west, `--as vxlan --instance 42 ${OVER_IPV4} ${INNER} --json`);
    expect(others.fail).toEqual([]);
    expect(others.warn).toContain('ecn/ect0-in-ce');
    expect(others.skip).toContain('mtu/too-big-ipv6');
    expect(status).toBe(0);
  });

  test.for(['limit rate over 10/second', 'numgen inc mod 3 == 0', 'numgen random mod 10 < 2'])(
    'a path that drops by "%s" gives no case a verdict that a clean path does not',
    async (match, { expect }) => {
      const { west, east } = twoEnds();
      const args = await linuxVxlan(east);
      east.sh(
        `nft 'table ip path { chain in { type filter hook input priority 0; iifname eth0 ${match} drop; }; }'`,
      );
      const { others, results, status, stderr } = await conform(west, `${args} --json --time-limit 20`);
      expect(others.fail).toEqual([]);
      expect(LINUX_HABITS).toEqual(expect.arrayContaining(others.warn));
      expect(results.filter(({ result }) => result === 'pass').length).toBeGreaterThan(5);
      expect(results.at(-1).unfinished).toBe(true);
      expect(stderr).toMatch(/incomplete, and judged \d+ of \d+ cases: the time limit of 20 s/);
      expect(status).toBe(2);
    },
  );

  test('over IPv6, a zero checksum is neither required nor forbidden, and both texts are named', async ({
    expect,
  }) => {
    const { west, east } = twoEnds();
    east.sh(`
      ip link add tunnel0 up mtu 1430 type vxlan id 42 local 2001:db8:ffff::2 remote 2001:db8:ffff::1 dstport 4789 udp6zerocsumtx
      ${hostOn('tunnel0')}`);
    const run = await conform(west, `--as vxlan --instance 42 ${OVER_IPV6} ${INNER} --json`);
    for (const name of ['accept/zero-checksum', 'send/has-checksum'])
      expect(run.of(name)).toMatchObject({
        result: 'skip',
        reason: expect.stringMatching(/RFC 7348.*RFC 6936/),
      });
  });

  test.for([false, true])(
    'VXLAN-GPE takes any VNI, unless it has a filter: %s',
    async (filtersVni, { expect }) => {
      const { west, east } = twoEnds();
      const { others, status } = await conform(west, `${await linuxVxlanGpe(east, { filtersVni })} --json`);
      expect(others).toEqual({
        fail: filtersVni ? [] : ['refuse/wrong-instance'],
        warn: ['accept/reserved-bits', 'send/dont-fragment', 'ecn/send'],
        skip: ['accept/padding', 'accept/unknown-shim', 'accept/longest-options', 'dscp/send'],
      });
      expect(status).toBe(filtersVni ? 0 : 1);
    },
  );
});

describe.concurrent('Open vSwitch', () => {
  test.for([true, false])('Geneve, with wildcards in its flow cache: %s', async (wildcards, { expect }) => {
    const { west, east } = twoEnds();
    const { others } = await conform(west, `${await ovsGeneve(east, { wildcards })} --json`);
    expect(others).toEqual({
      fail: [...(wildcards ? ['refuse/critical-option'] : []), 'refuse/control-message', 'ecn/ect0-in-ect1'],
      warn: ['refuse/udp-length', ...(wildcards ? ['refuse/option-length'] : []), 'ecn/send'],
      skip: [...NO_RCO, 'dscp/send'],
    });
  });
});

describe.concurrent('Underpass', () => {
  const TAP = { tap: true };
  // With the link's offloads on, the router's fragments come as one datagram that no NIC has cut.
  const UNCUT = [{ offload: true }, { skip: ['send/computed-zero'] }];
  const EXPECTED = {
    gue1: UNCUT,
    geneve: UNCUT,
    lisp: [{ ipv6: true }, { warn: ['dscp/receive'], skip: ['ttl/send'] }],
    'lisp-l2': [TAP],
    'lisp-gpe': [{}, { skip: ['accept/padding'] }],
    gue: [{}, { skip: ['accept/padding', 'accept/variant-1'] }],
    gte: [{}, { skip: ['accept/variant-1'] }],
    vxlan: [TAP],
    'vxlan-gpe': [{ ...TAP, ipv6: true }, { skip: ['accept/zero-checksum'] }],
    nvgre: [TAP, { warn: ['send/entropy-varies'] }],
  };

  test.for(PLANE_NAMES)('the router on %s', async (plane, { expect }) => {
    const [{ offload, ...settings } = {}, others] = EXPECTED[plane] ?? [];
    const hosts = twoEnds({ offload });
    const run = await conform(hosts.west, `${await ourRouter(hosts, plane, settings)} --json`);
    expect(run.stderr).toBe('');
    expect(run.others).toEqual({ fail: [], warn: [], skip: [], ...others });
    expect(run.results.length).toBeGreaterThan(15);
  });

  test('LISP-GPE is judged by its draft on request', async ({ expect }) => {
    const hosts = twoEnds();
    const run = await conform(hosts.west, `${await ourRouter(hosts, 'lisp-gpe')} --draft --json`);
    expect(run.of('accept/unknown-shim')).toMatchObject({
      result: 'pass',
      rule: 'draft-ietf-lisp-gpe-07, section 3',
    });
    expect(run.of('ttl/receive').result).toBe('pass');
    expect(run.others.fail).toEqual([]);
  });

  test.for([
    ['copied', '', 'pass'],
    ['fixed at a TTL that the host uses', 'ip ttl set 100', 'warn'],
    ['fixed higher', 'ip ttl set 255', 'warn'],
    ['fixed lower', 'ip ttl set 30', 'warn'],
  ])("LISP's outer TTL, when it is %s", async ([, rewrite, result], { expect }) => {
    const hosts = twoEnds();
    const args = await ourRouter(hosts, 'lisp');
    hosts.east.sh(`
      echo 100 > /proc/sys/net/ipv4/ip_default_ttl
      nft 'table ip fixed { chain out { type filter hook output priority 0; oifname eth0 counter ${rewrite}; }; }'`);
    expect((await conform(hosts.west, `${args} --json`)).of('ttl/send').result).toBe(result);
  });

  test('the map-server, which is left as it was found', async ({ expect }) => {
    const { west, east } = twoEnds();
    const topology = twoSites({ key: 'secret', instance: 7 }, { mapServer: { listen: '192.0.2.2' } });
    const file = scratchFile('json', JSON.stringify(topology));
    const server = east.spawnCli(['serve', 'map-server', file], { env: { TMPDIR: scratch } });
    const url = await until(() => /http:\S+/.exec(server.stdout())?.[0], 'the map-server');
    await until(
      async () => (await east.run(`curl -sf ${url}/readyz`)).status === 0,
      'the map-server to be ready',
    );

    for (const prefix of ['10.1.0.0/16', '2001:db8:1::/48']) {
      const run = await conform(
        west,
        `map-server 192.0.2.2 --prefix ${prefix} --instance 7 --key secret --planes --json`,
      );
      expect(run.stderr).toBe('');
      expect(run.others).toEqual({ fail: [], warn: [], skip: [] });
      expect(run.results.length).toBeGreaterThan(10);
    }
    expect(await west.spawnCli(['lig', '10.1.128.1', '-i', '7', '-m', '192.0.2.2']).exited).toBe(1);
  });
});

describe.concurrent('a run that cannot start gets one message, and status 2', () => {
  const usual = `--as vxlan --instance 42 ${OVER_IPV4} ${INNER}`;

  test.for([
    [
      'no tunnel',
      usual,
      /"unreachable".* set up a vxlan tunnel to 192.0.2.1, on UDP port 4789 both ways, with instance 42/,
    ],
    ['another VNI', usual.replace('42', '43'), /no answer from 10.2.0.1 through 192.0.2.2: .* instance 43/],
    ['no listener', usual.replace('vxlan', 'gte'), /it refused the connection.* TCP port 6080/],
    [
      'a local address of another host',
      usual.replace('192.0.2.1', '192.0.2.9'),
      /--local must be an address of this host/,
    ],
    ['a broadcast address', usual.replace('192.0.2.2', '192.0.2.255'), /no route to one host at 192.0.2.255/],
    ['too great an MTU', `${usual} --mtu 9000`, /has an MTU of 1500, and the run needs 9000/],
  ])('%s', async ([name, args, message], { expect }) => {
    const { west, east } = twoEnds();
    if (name === 'another VNI') await linuxVxlan(east);
    const { status, stdout, stderr } = await conform(west, args);
    expect({ status, stdout, lines: stderr.match(/.+/g) }).toEqual({
      status: 2,
      stdout: '',
      lines: [expect.stringMatching(message)],
    });
  });
});
