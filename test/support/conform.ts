// Peers for `underpass conform`. Each is set up on `east`, with a host at 10.2.0.1 and 2001:db8:2::1, and the
// command runs on `west`.

import { existsSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import type { Host } from './netns.ts';
import { ROOT } from './paths.ts';
import { addressesFor, scratch, startRouter, twoHosts, twoSites } from './router.ts';
import { until } from './wait.ts';

export const INNER = '--from 10.1.0.1 --to 10.2.0.1 --from 2001:db8:1::1 --to 2001:db8:2::1';
export const OVER_IPV4 = '--local 192.0.2.1 --remote 192.0.2.2';
export const OVER_IPV6 = '--local 2001:db8:ffff::1 --remote 2001:db8:ffff::2';

/** So a run does not wait for ICMP errors. */
export const UNLIMITED_ERRORS =
  'echo 0 > /proc/sys/net/ipv4/icmp_ratelimit; echo 0 > /proc/sys/net/ipv6/icmp/ratelimit';

export function twoEnds({ offload = false, limitsErrors = false } = {}) {
  const hosts = twoHosts({ offload });
  if (!limitsErrors) hosts.east.sh(UNLIMITED_ERRORS);
  return hosts;
}

/** Gives a device the host's addresses, and routes to ours. */
export const hostOn = (device: string) => `
  ${addressesFor(2, device)}
  ip route replace 10.1.0.0/16 dev ${device}; ip route replace 2001:db8:1::/48 dev ${device}`;

export async function conform(west: Host, args: string) {
  // A busy machine needs longer than the default. A later option of the test's own overrides this one.
  const run = west.spawnCli(['conform', '--time-limit', '90', ...args.trim().split(/\s+/)], { seconds: 100 });
  const status = await run.exited;
  const stdout = run.stdout();
  const results = args.includes('--json') ? (stdout.match(/.+/g) ?? []).map((line) => JSON.parse(line)) : [];
  const named = (wanted) => results.filter(({ result }) => result === wanted).map((each) => each.case);
  return {
    status,
    stdout,
    stderr: run.stderr(),
    results,
    of: (name: string) => results.find((each) => each.case === name),
    /** The names of the cases that did not pass. */
    others: { fail: named('fail'), warn: named('warn'), skip: named('skip') },
  };
}

/** Each of these gives the arguments with which to test the peer that it has set up. */
export async function linuxVxlan(east: Host, { mtu = 1450, options = 'udpcsum remcsumtx remcsumrx' } = {}) {
  east.sh(`
    ip link add tunnel0 up mtu ${mtu} type vxlan id 42 local 192.0.2.2 remote 192.0.2.1 dstport 4789 ${options}
    ${hostOn('tunnel0')}`);
  return `--as vxlan --instance 42 ${OVER_IPV4} ${INNER}`;
}

export async function linuxVxlanGpe(east: Host, { filtersVni = false } = {}) {
  const encap = 'encap ip id 42 src 192.0.2.2 dst 192.0.2.1 ttl 64 csum dev tunnel0';
  east.sh(`
    ip link add tunnel0 up mtu 1464 type vxlan external gpe dstport 4790 ${filtersVni ? 'vnifilter; bridge vni add vni 42 dev tunnel0' : ''}
    ${addressesFor(2, 'tunnel0')}
    ip route add 10.1.0.0/16 ${encap}; ip route add 2001:db8:1::/48 ${encap}`);
  return `--as vxlan-gpe --instance 42 ${OVER_IPV4} ${INNER}`;
}

/** On the userspace datapath, where the underlay's address belongs to a bridge of its own. */
export async function ovsGeneve(east: Host, { wildcards = true } = {}) {
  const folder = mkdtempSync(join(scratch, 'ovs-'));
  const env = { OVS_RUNDIR: folder, OVS_DBDIR: folder, OVS_LOGDIR: folder, OVS_SYSCONFDIR: folder };
  const run = async (script) => {
    const { status, stderr } = await east.run(`set -e; ${script}`, { env });
    if (status !== 0) throw new Error(`${script}\n${stderr}`);
  };
  await run(`ovsdb-tool create ${folder}/conf.db`);
  east.spawn(['ovsdb-server', `${folder}/conf.db`, `--remote=punix:${folder}/db.sock`], { env });
  await until(() => existsSync(join(folder, 'db.sock')), "Open vSwitch's database");
  east.spawn(['ovs-vswitchd', '--disable-system', '--pidfile'], { env });
  await run(`
    ip address flush dev eth0
    ovs-vsctl --retry init \
      -- add-br underlay -- set bridge underlay datapath_type=netdev -- add-port underlay eth0 \
      -- add-br overlay -- set bridge overlay datapath_type=netdev -- set interface overlay mtu_request=1450 \
      -- add-port overlay tunnel0 \
      -- set interface tunnel0 type=geneve options:remote_ip=192.0.2.1 options:key=42 options:csum=true
    ${wildcards ? '' : 'ovs-appctl upcall/disable-megaflows'}
    echo 1 > /proc/sys/net/ipv4/conf/eth0/arp_ignore
    ip link set underlay up; ip address add 192.0.2.2/24 dev underlay
    ip link set overlay up; ${hostOn('overlay')}`);
  return `--as geneve --instance 42 ${OVER_IPV4} ${INNER}`;
}

/** A tunnel in Python, with one of the faults that it names, or none. */
export async function pythonGeneve(east: Host, fault?: string) {
  const peer = east.spawn(['python3', join(ROOT, 'test/support/geneve-peer.py'), ...(fault ? [fault] : [])]);
  await until(() => peer.stdout().includes('ready'), 'the Python peer');
  east.sh(hostOn('tunnel0'));
  return `--as geneve --instance 42 ${OVER_IPV4} ${INNER}`;
}

const COMPACT_KEYS = { 'lisp-compact': 'compactPrefix', 'lisp-compact2': 'compact2Prefix' };

/** `underpass router`, with RCO. `settings` are for both sites. */
export async function ourRouter(
  { west, east },
  plane: string,
  { tap = false, ipv6 = false, ...settings } = {},
) {
  const key = COMPACT_KEYS[plane];
  const [near, far] = ['2001:db8:c1::/64', '2001:db8:c2::/64'];
  const instance = plane === 'gue1' ? 0 : 42;
  const both = { planes: key ? [plane, 'lisp'] : [plane], rco: true, instance, ...settings };
  const prefixes = key && { west: { [key]: near }, east: { [key]: far } };
  if (key) {
    west.sh(`ip route add ${far} via 2001:db8:ffff::2; ip route add blackhole ${near}`);
    east.sh(`ip route add ${near} via 2001:db8:ffff::1`);
  }
  const isOverIpv6 = ipv6 || Boolean(key);
  await startRouter(
    east,
    twoSites(both, { ipv6: isOverIpv6, ...prefixes }),
    'east',
    tap ? ['--tap', 'underpass0'] : [],
  );
  east.sh(hostOn('underpass0'));
  const inner = key ? `--from 10.1.0.1 --to 10.2.0.1 --local-prefix ${near} --remote-prefix ${far}` : INNER;
  return `--as ${plane} --instance ${instance} ${isOverIpv6 ? OVER_IPV6 : OVER_IPV4} ${inner}`;
}
