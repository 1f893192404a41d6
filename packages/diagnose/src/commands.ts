// The commands that several causes suggest. They are for Linux, and hold the user's own values where those are known.

import { Protocol } from '@underpass/codecs/wire';
import { type Address, addressText, versionOf } from './observations/address.ts';
import { tunnelDevicesOf } from './observations/devices.ts';
import type { Direction, Route } from './observations/model.ts';
import type { Observations } from './observations/observations.ts';
import { NONE } from './observations/sighting.ts';
import type { Step } from './report.ts';
import { endsOf, portText } from './wording.ts';

/** The `ip link` type of the kernel's device for a plane. */
const DEVICE_TYPES: Readonly<Record<string, readonly [overIpv4: string, overIpv6: string]>> = {
  vxlan: ['vxlan', 'vxlan'],
  'vxlan-gpe': ['vxlan', 'vxlan'],
  geneve: ['geneve', 'geneve'],
  nvgre: ['gretap', 'ip6gretap'],
  gre: ['gre', 'ip6gre'],
  'ipv4-in-ip': ['ipip', 'ip6tnl'],
  'ipv6-in-ip': ['sit', 'ip6tnl'],
};

export function deviceTypeOf({ plane, from }: Route): string | undefined {
  return DEVICE_TYPES[plane]?.[versionOf(from) === 4 ? 0 : 1];
}

/** Shows a node's tunnels with their ports, instances and addresses. */
export function showTunnel(direction: Route): string {
  const type = deviceTypeOf(direction);
  if (type) return `ip -d link show type ${type}`;
  return direction.plane.startsWith('gue') ? 'ip fou show; ip -d link show; ss -lnup' : 'ss -lntup';
}

/** The tunnel device on an endpoint. Only `probe` knows its name, and only on its own node. */
export function tunnelDevice({ node }: Observations, endpoint: Address): string {
  return (node?.endpoint?.local === addressText(endpoint) && node.tunnel?.device.name) || 'DEV';
}

/**
 * A capture of several devices may show which one `DEV` stands for on an endpoint. pcapng can give its name, and
 * `tcpdump -i any` gives only its index.
 */
export function withDevice(seen: Observations, endpoint: Address, steps: readonly Step[]): readonly Step[] {
  const placeholder = /\bDEV\b/g;
  const capture = seen.captures.find(
    ({ index }) => seen.homeOf(index).has(endpoint) && seen.homeOf(index).size === 1,
  );
  if (!capture || !steps.some(({ command }) => command?.match(placeholder))) return steps;
  const [device = NONE, ...others] = tunnelDevicesOf(seen, capture);
  const name = others.length === 0 ? capture.devices.get(device) : undefined;
  if (name === `ifindex ${device}`)
    return [
      ...steps,
      {
        text: `To see the name of DEV on ${addressText(endpoint)}:`,
        command: `ip -o link | grep '^${device}:'`,
      },
    ];
  // The name comes from the file, and must not be able to change what a pasted command does.
  if (!name?.match(/^\w[\w.-]*$/)) return steps;
  return steps.map((step) =>
    step.command ? { ...step, command: step.command.replace(placeholder, name) } : step,
  );
}

export function iptables(address: Address): string {
  return versionOf(address) === 4 ? 'iptables' : 'ip6tables';
}

/** Lets a direction's packets into the node at its far end. */
export function allowTunnel(direction: Route): Step {
  const { protocol, port, plane } = direction;
  const { from, to } = endsOf(direction);
  const name = protocol === Protocol.tcp ? 'tcp' : 'udp';
  const match = port === NONE ? `-p ${protocol}` : `-p ${name} --dport ${port}`;
  const source = plane.startsWith('lisp-compact') ? `${from}/64` : from;
  return {
    text: `Allow ${portText(direction)} from ${from} to ${to} in every firewall and security group. On ${to} itself:`,
    command: `${iptables(direction.to)} -I INPUT -s ${source} ${match} -j ACCEPT`,
  };
}

/** Captures a tunnel on every device of one endpoint, with the inner packets of `hosts` and any ICMP errors. */
export function captureCommand(peer: Address, hosts: readonly Address[] = [], file = 'far.pcap'): string {
  const addresses = [...new Set([peer, ...hosts.slice(0, 1)])];
  const errors = versionOf(peer) === 4 ? 'icmp' : 'icmp6';
  const filter = [...addresses.map((address) => `host ${addressText(address)}`), errors, 'arp'].join(' or ');
  return `tcpdump -i any -w ${file} '${filter}'`;
}

/** What to capture at the end of a direction at which no capture was taken. It is empty if both ends have one. */
export function captureOtherEnd(
  seen: Observations,
  direction: Direction,
  hosts: readonly Address[] = [],
): Step[] {
  if (direction.twin || direction.delivery) return [];
  const home = seen.homeOf(direction.capture);
  const isAtReceiver = home.has(direction.to) && !home.has(direction.from);
  const [here, there] = isAtReceiver ? [direction.to, direction.from] : [direction.from, direction.to];
  return [
    {
      text: `Capture on ${addressText(there)} and on ${addressText(here)} at the same time, and give both files to "underpass diagnose". On ${addressText(there)}:`,
      command: captureCommand(here, hosts),
    },
  ];
}

/** Sends probes along the path that a direction takes, to show the hop at which its packets fare badly. */
export function tracePath(direction: Route, sourcePort: number = NONE): string {
  const { protocol, port } = direction;
  const transport = port === NONE ? '' : ` --${protocol === Protocol.tcp ? 'tcp' : 'udp'} --port ${port}`;
  const local = sourcePort === NONE ? '' : ` --localport ${sourcePort}`;
  return `mtr -n --report -c 100${transport}${local} ${addressText(direction.to)}`;
}
