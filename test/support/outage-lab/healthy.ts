// Overlays that work, but whose captures hold something that a hasty reader would blame.

import { setTimeout as sleep } from 'node:timers/promises';
import { BRIDGED, type Case, FLANNEL, KERNEL } from './case.ts';
import { type Lab, sh } from './lab.ts';
import { narrowMiddle } from './outages.ts';

const ordinary = (lab: Lab) => lab.converse(lab.a.pod, lab.b.podAddress);

const CASES: Omit<Case, 'cause'>[] = [
  { name: 'nothing is odd' },
  { name: 'pods on both nodes start conversations', bothSend: true },
  { name: 'many short flows', mix: { udp: 40, tcp: 20 } },
  { name: 'some ports are closed', mix: { closed: 4, tcp: 2, ping: 1 } },
  { name: 'most of the traffic is one-way UDP', mix: { oneWay: 20, tcp: 1 } },
  {
    name: 'one pod is simply absent',
    async traffic(lab) {
      const absent = lab.b.pods.host(250);
      const knock = `ping -c 4 -i 0.3 -w 4 ${absent} & timeout 4 bash -c ': < /dev/tcp/${absent}/80'; wait`;
      const [result] = await Promise.all([ordinary(lab), lab.a.pod.run(knock)]);
      return [result];
    },
  },
  {
    name: 'broadcasts are flooded to a node that has nothing to say',
    needs: BRIDGED,
    plan({ built, known }) {
      built.push('c');
      known.push('c');
    },
    async traffic(lab) {
      const everyone = lab.layout.inner === 4 ? `-b ${lab.a.pods.host(255)}` : 'ff02::99%eth0';
      const [result] = await Promise.all([
        ordinary(lab),
        lab.a.pod.run(`ping -c 20 -i 0.05 -w 2 ${everyone}`),
      ]);
      return [result];
    },
  },
  {
    name: 'a pod moves from b to c with its MAC address',
    needs: BRIDGED,
    plan({ built, known }) {
      built.push('c');
      known.push('c');
    },
    async traffic(lab) {
      const { a, b, c } = lab;
      const before = await ordinary(lab);
      await sh(b.pod, 'ip link set eth0 down');
      await sh(
        c.pod,
        `ip address flush dev eth0 scope global; ip link set eth0 address ${b.podMac}
        ip address add ${b.podAddress}/${b.pods.length} dev eth0; ping -c 1 -i 0.2 -w 20 ${a.podAddress}`,
      );
      return [before, await ordinary(lab)];
    },
  },
  {
    name: 'b receives on an anycast address, and sends from its own',
    needs: FLANNEL,
    plan: ({ b }) => Object.assign(b.advertised, { address: b.network.host(240) }),
    apply: ({ b }) =>
      Promise.all([
        sh(b.host, `ip address add ${b.advertised.address} dev lo`),
        sh(b.edge, `ip route add ${b.advertised.address} via ${b.address}`),
      ]),
  },
  {
    name: 'each end receives on a VNI of its own',
    needs: FLANNEL,
    bothSend: true,
    plan({ a, b }) {
      b.vni += 5;
      for (const node of [a, b]) node.advertised.vni = node.vni;
    },
  },
  {
    name: 'each end receives on a port of its own',
    needs: { ...FLANNEL, port: ['usual'] },
    plan({ a, b }) {
      b.port = a.port === 4789 ? 8472 : 4789;
      for (const node of [a, b]) node.advertised.port = node.port;
    },
  },
  {
    name: 'the captures start in the middle of the conversations',
    async beforeCapture(lab) {
      lab.underWay = lab.converse(lab.a.pod, lab.b.podAddress, { lasting: 3, stream: 2, ping: 2 });
      await sleep(400);
    },
    traffic: (lab) => Promise.all([lab.underWay, lab.converse(lab.a.pod, lab.b.podAddress, { tcp: 1 })]),
  },
  {
    name: 'outer packets are fragmented, and all the fragments arrive',
    needs: { ...KERNEL, outer: [4] },
    apply: (lab) => narrowMiddle(lab, 1400),
  },
  {
    name: 'a connection is idle for a quarter of an hour, and goes on',
    mix: { idle: 2, ping: 1 },
    longerSilenceSeconds: 900,
  },
  {
    name: 'the pod ignores ping',
    mix: { udp: 4, tcp: 4, bulk: 1 },
    apply: (lab) =>
      lab.filter(lab.b.pod, 'input', 'icmp type echo-request drop; icmpv6 type echo-request drop'),
    async traffic(lab) {
      const [result] = await Promise.all([
        ordinary(lab),
        lab.a.pod.run(`ping -c 4 -i 0.3 -w 2 ${lab.b.podAddress}`),
      ]);
      return [result];
    },
  },
  {
    name: 'the pod limits its rate of ICMP',
    mix: { udp: 4, tcp: 4, bulk: 1, ping: 1 },
    apply(lab) {
      const overLimit = 'limit rate over 5/second burst 8 packets drop';
      return lab.filter(
        lab.b.pod,
        'output',
        `meta l4proto icmp ${overLimit}; icmpv6 type < 130 ${overLimit}`,
      );
    },
  },
  {
    name: 'the underlay filters ping, and lets only the tunnel through',
    apply: (lab) => lab.onWire([lab.a, lab.b], 'icmp type echo-request drop; icmpv6 type echo-request drop'),
  },
];

export const HEALTHY: Case[] = CASES.map((one) => ({ cause: null, ...one }));
