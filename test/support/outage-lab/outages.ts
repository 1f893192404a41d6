// The ways in which the lab breaks an overlay. Each is named for what an operator would find in the end.

import { BRIDGED, type Case, FLANNEL, KERNEL, OVER_UDP, ROUTED } from './case.ts';
import { type Lab, sh } from './lab.ts';

const PROHIBIT = 'reject with icmpx admin-prohibited';
const ICMP_ERRORS =
  'icmp type destination-unreachable drop; icmpv6 type { destination-unreachable, packet-too-big } drop';
const MANY_FLOWS = { udp: 40, tcp: 8 };
const STREAMS = { ping: 2, stream: 4, bulk: 1 };

const because = (cause: string, cases: Partial<Case>[]): Case[] => cases.map((one) => ({ cause, ...one }));

/** Lowers the MTU between the edges, which then fragment longer packets or report them. */
export const narrowMiddle = ({ a, b }: Lab, mtu: number) =>
  Promise.all([a, b].map(({ edge }) => sh(edge, `ip link set middle mtu ${mtu}`)));

/** A firewall on b that tracks the pods' connections, and forgets one after two idle seconds. */
async function forgetIdleFlows(lab: Lab, verdict: string) {
  await lab.filter(lab.b.host, 'forward', `meta l4proto tcp ct state invalid ${verdict}`);
  await sh(
    lab.b.host,
    'cd /proc/sys/net/netfilter; echo 0 > nf_conntrack_tcp_loose; echo 2 > nf_conntrack_tcp_timeout_established',
  );
}

/** Drops what a node forwards between these devices, whether it routes or bridges. */
const dropForwarded = (lab: Lab, host, match: string) =>
  lab.filter(
    host,
    'forward',
    `${match} meta l4proto { tcp, udp, icmp } drop; ${match} icmpv6 type { echo-request, echo-reply } drop`,
    {
      family: lab.layout.mode === 'bridged' ? 'bridge' : 'inet',
    },
  );

/** Lets a storm rage for a while, and then ends it. */
const boundStorm = (lab: Lab) =>
  lab.onWire([lab.a, lab.b], `${lab.tunnelled} limit rate over 100/second burst 150 packets drop`);

export const OUTAGES: Case[] = [
  ...because('tunnel-blocked', [
    {
      name: 'a security group lacks the tunnel port',
      bothSend: true,
      apply: (lab) => lab.onWire([lab.a, lab.b], `${lab.tunnelled} drop`),
    },
    {
      name: 'a firewall drops the tunnel on its way to b',
      apply: (lab) => lab.onWire([lab.b], `${lab.tunnelled} drop`),
    },
    {
      name: 'a firewall drops the tunnel on its way back',
      apply: (lab) => lab.onWire([lab.a], `${lab.tunnelled} drop`),
    },
    {
      name: 'the underlay has lost its route to b',
      apply: ({ a, b }) => sh(a.edge, `ip route delete ${b.network.prefix}`),
    },
  ]),

  ...because('tunnel-rejected', [
    {
      name: "a router's access list rejects the tunnel",
      apply: (lab) => lab.filter(lab.b.edge, 'forward', `${lab.tunnelled} ${PROHIBIT}`),
    },
    {
      name: "b's host firewall rejects the tunnel port",
      apply: (lab) => lab.filter(lab.b.host, 'input', `${lab.tunnelled} ${PROHIBIT}`),
    },
    {
      name: "b's tunnel device is down, so nothing has the port",
      needs: KERNEL,
      apply: (lab) => sh(lab.b.host, `ip link set ${lab.tunnelDevice} down`),
    },
    {
      name: 'the underlay reports b unreachable',
      apply: ({ a, b }) => sh(a.edge, `ip route replace unreachable ${b.network.prefix}`),
    },
  ]),

  ...because('inner-rejected', [
    {
      name: "b's forwarding rules reject everything for its pods",
      needs: ROUTED,
      apply: (lab) => lab.filter(lab.b.host, 'forward', PROHIBIT),
    },
    {
      name: "b's forwarding rules reject DNS as if the port were closed",
      needs: ROUTED,
      apply: (lab) => lab.filter(lab.b.host, 'forward', 'udp dport 53 reject'),
    },
    {
      name: 'a network policy on b rejects TCP',
      needs: ROUTED,
      apply: (lab) => lab.filter(lab.b.host, 'forward', `meta l4proto tcp ${PROHIBIT}`),
    },
  ]),

  ...because('port-mismatch', [
    {
      name: 'the ends use different ports',
      needs: OVER_UDP,
      bothSend: true,
      plan: usePortOfOtherMake,
    },
    {
      name: 'the ends use different ports, and send no ICMP errors',
      needs: OVER_UDP,
      bothSend: true,
      plan: usePortOfOtherMake,
      apply: (lab) => Promise.all([lab.a, lab.b].map(({ host }) => lab.filter(host, 'output', ICMP_ERRORS))),
    },
  ]),

  ...because('instance-mismatch', [
    {
      name: 'the ends use different VNIs',
      bothSend: true,
      plan: ({ b }) => b.vni++,
    },
    {
      name: "b's entry for a names another VNI",
      needs: FLANNEL,
      plan: ({ a }) => Object.assign(a.advertised, { vni: a.vni + 7 }),
    },
  ]),

  ...because('wrong-endpoint', [
    {
      name: 'b advertises a private address that the underlay does not route',
      bothSend: true,
      needs: ROUTED,
      plan: ({ b, unrouted }) => Object.assign(b.advertised, { address: unrouted.host(77) }),
    },
    {
      name: "b still has a's former address",
      needs: ROUTED,
      plan: ({ a }) => Object.assign(a.advertised, { address: a.network.host(222) }),
    },
    {
      name: "b's flood list names another node in place of a, and b does not learn",
      needs: BRIDGED,
      plan({ a, b, c, built }) {
        built.push('c');
        b.options.push('nolearning');
        a.advertised.address = c.address;
      },
    },
  ]),

  ...because('stale-mac', [
    {
      name: "b's tunnel device has had a new MAC address since it rebooted",
      needs: FLANNEL,
      bothSend: true,
      plan: ({ b, random }) => Object.assign(b, { mac: random.mac() }),
    },
    {
      name: "b answers to the former MAC address of a's tunnel device",
      needs: FLANNEL,
      plan: ({ a, random }) => Object.assign(a, { mac: random.mac() }),
    },
    {
      name: "b's pod has a permanent neighbour entry for a pod that was replaced",
      needs: BRIDGED,
      apply: ({ a, b, plan }) =>
        sh(b.pod, `ip neighbour replace ${a.podAddress} lladdr ${plan.random.mac()} dev eth0 nud permanent`),
    },
  ]),

  ...because('duplicate-mac', [
    {
      name: "c was cloned from a, with its tunnel device's MAC address",
      needs: FLANNEL,
      plan({ a, c, built }) {
        built.push('c');
        c.mac = a.mac;
      },
      apply: ({ a, b, c, tunnelDevice: device }) =>
        sh(
          b.host,
          `ip neighbour add ${c.pods.host(0)} lladdr ${a.mac} dev ${device} nud permanent
          ip route add ${c.pods.prefix} via ${c.pods.host(0)} dev ${device} onlink
          bridge fdb replace ${a.mac} dev ${device} dst ${c.address}`,
        ),
      traffic: bothAskB,
    },
    {
      name: 'pods on a and c have one MAC address',
      needs: BRIDGED,
      survivable: true,
      plan({ a, c, built, known }) {
        built.push('c');
        known.push('c');
        c.podMac = a.podMac;
      },
      traffic: bothAskB,
    },
  ]),

  ...because('not-tunnelled', [
    {
      name: "b has lost its route to a's pods, so answers take the default route",
      needs: ROUTED,
      apply: (lab) => sh(lab.b.host, `ip route delete ${lab.a.pods.prefix}; ${defaultRoute(lab)}`),
    },
    {
      name: "a policy rule on b sends its pods' traffic to the underlay",
      needs: ROUTED,
      apply: (lab) =>
        sh(lab.b.host, `${defaultRoute(lab)} table 100; ip -${lab.layout.inner} rule add iif cni0 table 100`),
    },
  ]),

  ...because('unanswered', [
    {
      name: "b's host firewall drops the tunnel port",
      alsoRight: ['not-forwarded'],
      apply: (lab) => lab.filter(lab.b.host, 'input', `${lab.tunnelled} drop`),
    },
    {
      name: "b's pod drops everything",
      apply: (lab) => dropInput(lab, lab.b.pod),
    },
  ]),

  ...because('not-forwarded', [
    {
      name: "b's forwarding policy is to drop",
      needsAny: true,
      apply: (lab) => dropForwarded(lab, lab.b.host, ''),
    },
    {
      name: 'forwarding is off on b',
      needs: { ...ROUTED, inner: [4] },
      needsAny: true,
      apply: ({ b }) => sh(b.host, 'echo 0 > /proc/sys/net/ipv4/ip_forward'),
    },
    {
      name: 'a drops the answers that come out of its tunnel',
      needsAny: true,
      apply: (lab) => dropForwarded(lab, lab.a.host, `iifname "${lab.tunnelDevice}"`),
    },
  ]),

  ...because('mtu', [
    {
      name: 'a link drops long packets without a word',
      mtu: 1437,
      apply: (lab) => lab.onWire([lab.a, lab.b], 'meta length > 1437 drop'),
    },
    {
      name: 'long packets vanish on the way back only',
      mtu: 1400,
      apply: (lab) => lab.onWire([lab.a], 'meta length > 1400 drop'),
    },
    {
      name: "a router reports its MTU, and the nodes' firewalls drop the report",
      mtu: 1460,
      needs: KERNEL,
      plan: ({ a, b, layout }) => layout.outer === 4 && [a, b].map(({ options }) => options.push('df set')),
      apply: (lab) =>
        Promise.all([
          narrowMiddle(lab, 1460),
          ...[lab.a, lab.b].map(({ host }) => lab.filter(host, 'input', ICMP_ERRORS)),
        ]),
    },
    {
      name: 'a router fragments the outer packets, and a firewall drops fragments',
      mtu: 1420,
      needs: { ...KERNEL, outer: [4] },
      apply: (lab) =>
        Promise.all([narrowMiddle(lab, 1420), lab.onWire([lab.a, lab.b], 'ip frag-off & 0x3fff != 0 drop')]),
    },
  ]),

  ...because('bad-path', [
    {
      name: 'one of four equal paths to b is dead',
      needs: OVER_UDP,
      mix: MANY_FLOWS,
      apply: (lab) =>
        lab.onWire([lab.b], `${lab.tunnelled} jhash udp sport mod 4 seed ${lab.a.vni} == 0 drop`),
    },
    {
      name: 'one of three links of a bundle is dead on the way back',
      needs: OVER_UDP,
      mix: MANY_FLOWS,
      apply: (lab) =>
        lab.onWire([lab.a], `${lab.tunnelled} jhash udp sport mod 3 seed ${lab.a.vni} == 0 drop`),
    },
  ]),

  ...because('loss', [
    {
      name: 'a link loses 15% of what goes to b',
      mix: STREAMS,
      apply: (lab) => lab.onWire([lab.b], `${lab.tunnelled} numgen random mod 100 < 15 drop`),
    },
    {
      name: 'a link loses 8% each way',
      mix: STREAMS,
      apply: (lab) => lab.onWire([lab.a, lab.b], `${lab.tunnelled} numgen random mod 100 < 8 drop`),
    },
  ]),

  ...because('reordering', [
    {
      name: 'some packets take a slower path',
      survivable: true,
      mix: STREAMS,
      plan: (plan) => Object.assign(plan, { box: 'reorder' }),
    },
  ]),

  ...because('duplication', [
    {
      name: 'a switch sends some packets twice',
      survivable: true,
      mix: STREAMS,
      plan: (plan) => Object.assign(plan, { box: 'duplicate' }),
    },
  ]),

  ...because('loop', [
    {
      name: "b's endpoint is routed back to a, and a routes it into the tunnel",
      needs: { ...FLANNEL, inner: [4], outer: [4] },
      mix: { ping: 1, udp: 1 },
      // The FDB entry names eth0, so the tunnel's own packets still leave by the default route.
      apply: (lab) => {
        const { a, b, tunnelDevice: device } = lab;
        return Promise.all([
          lab.filter(a.edge, 'forward', 'meta length > 1000 drop'),
          sh(
            a.edge,
            `echo 0 | tee /proc/sys/net/ipv4/conf/*/send_redirects; ip route add ${b.address} via ${a.address}`,
          ),
          sh(
            a.host,
            `echo 1 > /proc/sys/net/ipv4/conf/eth0/accept_local
            bridge fdb replace ${b.mac} dev ${device} dst ${b.address} via eth0
            ip route add ${b.address} via ${b.pods.host(0)} dev ${device} onlink`,
          ),
        ]);
      },
    },
    {
      name: 'both bridges send floods back into the tunnel',
      needs: BRIDGED,
      survivable: true,
      mix: { ping: 1, udp: 2 },
      async apply(lab) {
        await boundStorm(lab);
        for (const { host } of [lab.a, lab.b])
          await sh(host, `bridge link set dev ${lab.tunnelDevice} hairpin on`);
      },
    },
    {
      name: 'a second link joins the two bridges, with no spanning tree',
      needs: BRIDGED,
      survivable: true,
      mix: { ping: 1, udp: 2 },
      async apply(lab) {
        const { a, b } = lab;
        await boundStorm(lab);
        await sh(a.host, `ip link add spare master cni0 up type veth peer spare netns ${b.host.name}`);
        await sh(b.host, 'ip link set spare master cni0 up');
      },
    },
  ]),

  ...because('idle-timeout', [
    {
      name: 'a firewall forgets a connection in a quarter of an hour, and drops it',
      needs: ROUTED,
      mix: { idle: 2, tcp: 2, ping: 1 },
      longerSilenceSeconds: 900,
      apply: (lab) => forgetIdleFlows(lab, 'drop'),
    },
    {
      name: 'a firewall forgets a connection in six minutes, and resets it',
      needs: ROUTED,
      mix: { idle: 2, tcp: 2, ping: 1 },
      longerSilenceSeconds: 350,
      apply: (lab) => forgetIdleFlows(lab, 'reject with tcp reset'),
    },
    {
      name: 'a firewall forgets a connection in seconds',
      needs: ROUTED,
      mix: { idle: 3, lasting: 1 },
      apply: (lab) => forgetIdleFlows(lab, 'drop'),
    },
  ]),

  ...because('checksum', [
    {
      name: "a's NIC does not finish checksums inside a tunnel",
      needs: { ...KERNEL, offload: [true] },
      plan: (plan) => Object.assign(plan, { box: 'unfinished' }),
    },
    {
      name: 'a faulty port changes bits',
      mix: STREAMS,
      plan: (plan) => Object.assign(plan, { box: 'corrupt' }),
    },
    {
      name: 'a sends no UDP checksum over IPv6, and b requires one',
      needs: { ...KERNEL, outer: [6] },
      plan: ({ a }) => a.options.push('udp6zerocsumtx'),
    },
  ]),
];

/** Faults that keep a's packets off the wire, so that only `probe` can name them. */
export const STRANDED: Case[] = because('missing-entry', [
  {
    name: "a's route to b's endpoint leads into the tunnel",
    cause: 'loop',
    needs: { ...FLANNEL, inner: [4], outer: [4] },
    apply: ({ a, b, tunnelDevice }) =>
      sh(a.host, `ip route add ${b.address} via ${b.pods.host(0)} dev ${tunnelDevice} onlink`),
  },
  {
    name: 'a has no FDB entry for b',
    needs: FLANNEL,
    apply: ({ a, b, tunnelDevice }) => sh(a.host, `bridge fdb delete ${b.mac} dev ${tunnelDevice}`),
  },
  {
    name: 'a has no neighbour entry for b',
    needs: FLANNEL,
    apply: ({ a, b, tunnelDevice }) =>
      sh(a.host, `ip neighbour delete ${b.pods.host(0)} dev ${tunnelDevice}`),
  },
  {
    name: "a has no route to b's pods",
    needs: FLANNEL,
    apply: ({ a, b }) => sh(a.host, `ip route delete ${b.pods.prefix}`),
  },
  {
    name: "a's flood list is empty",
    needs: BRIDGED,
    plan: ({ a }) => a.options.push('nolearning'),
    apply: ({ a, tunnelDevice }) => sh(a.host, `bridge fdb delete 00:00:00:00:00:00 dev ${tunnelDevice}`),
  },
  {
    name: "a's tunnel device is down",
    needs: KERNEL,
    apply: ({ a, tunnelDevice }) => sh(a.host, `ip link set ${tunnelDevice} down`),
  },
]);

/** Linux's default is 8472, and almost everything else uses 4789. */
function usePortOfOtherMake({ a, b, layout }): void {
  const isVxlan = layout.plane === 'kernel' || layout.plane === 'vxlan';
  if (isVxlan && layout.port === 'usual') b.port = a.port === 4789 ? 8472 : 4789;
  else {
    layout.port = 'random';
    b.port = a.port + 1000;
  }
}

/** A command that gives b a default route in the pods' family, as a dual-stack node has. */
function defaultRoute({ b, layout }: Lab): string {
  const gateway = layout.inner === 4 ? '169.254.0.1' : 'fe80::1';
  return `ip neighbour replace ${gateway} lladdr ${b.gatewayMac} dev eth0
    ip route replace default via ${gateway} dev eth0 onlink metric 2000`;
}

function dropInput(lab: Lab, host) {
  return lab.filter(host, 'input', 'meta l4proto { tcp, udp, icmp } drop; icmpv6 type echo-request drop');
}

function bothAskB(lab: Lab) {
  return Promise.all([lab.a, lab.c].map(({ pod }) => lab.converse(pod, lab.b.podAddress)));
}
