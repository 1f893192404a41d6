// The way out and the tests, for a terminal. The report of the shared rules follows them.

import type { Count, DeviceState, Hop, Measured, NodeState, RouteState } from '@underpass/diagnose';

type Row = readonly [label: string, text: string | undefined | false];

const STATES = { up: '', down: ', DOWN', 'no-carrier': ', NO CARRIER' } as const;
const LABEL_WIDTH = 12;

export function nodeText(node: NodeState): string {
  const { target, source, measured } = node;
  const sections = [
    section(`The way to ${target}${source ? ` from ${source}` : ''}`, wayRows(node)),
    measured && node.tunnel ? section('Tests', testRows(node, measured)) : '',
  ];
  return sections.join('');
}

function section(title: string, rows: readonly Row[]): string {
  const lines = rows.flatMap(([label, text]) => (text ? `  ${label.padEnd(LABEL_WIDTH)}${text}\n` : []));
  return `${title}\n${lines.join('')}\n`;
}

const joined = (...parts: unknown[]): string => parts.filter(Boolean).join(', ');

function routeText({ prefix, isLocal, gateway, device, mtu }: RouteState): string {
  if (isLocal) return 'local';
  const destination = prefix.endsWith('/0') ? 'default' : prefix;
  return `${destination}${gateway ? ` via ${gateway}` : ''} dev ${device.name}, MTU ${mtu}${STATES[device.state]}`;
}

function offloadText({ name, offloads }: DeviceState): string | undefined {
  if (!offloads) return undefined;
  const state = (start: string): string =>
    Object.entries(offloads).some(([feature, isOn]) => isOn && feature.startsWith(start)) ? 'on' : 'off';
  return `${name}: tx checksum ${state('tx-checksum')}, rx checksum ${state('rx-checksum')}, TSO ${state('tx-tcp')}, tunnel TSO ${state('tx-udp_tnl')}, GRO ${state('rx-gro')}`;
}

function wayRows({ route, bridge, neighbour, tunnel, fdb, endpoint, underlay }: NodeState): Row[] {
  const under = typeof underlay === 'object' ? underlay : undefined;
  const known = fdb?.entry === 'own' ? neighbour?.mac : 'flood';
  return [
    ['route', route ? routeText(route) : 'MISSING'],
    [
      'bridge',
      bridge &&
        `${bridge.device.name}${STATES[bridge.device.state]}, ${bridge.port ? `port ${bridge.port}` : 'floods'}`,
    ],
    [
      'neighbour',
      neighbour &&
        (neighbour.mac
          ? `${neighbour.address} is at ${neighbour.mac}, ${neighbour.state}`
          : `${neighbour.address} ${neighbour.state.toUpperCase()}`),
    ],
    [
      'tunnel',
      tunnel &&
        joined(
          `${tunnel.device.name}${STATES[tunnel.device.state]}`,
          tunnel.plane ?? tunnel.device.kind,
          tunnel.instance !== undefined && `VNI ${tunnel.instance}`,
          tunnel.port && `port ${tunnel.port}`,
          `MTU ${tunnel.device.mtu}`,
        ),
    ],
    ['FDB', fdb && (fdb.entry === 'missing' ? 'MISSING' : `${known} to ${endpointsText(fdb.endpoints)}`)],
    [
      'endpoint',
      endpoint &&
        joined(
          `${endpoint.address}${endpoint.local ? ` from ${endpoint.local}` : ''}`,
          endpoint.overhead !== undefined && `${endpoint.overhead} bytes of headers`,
          endpoint.learntFrom === 'packets' && 'learnt from packets',
        ),
    ],
    [
      'underlay',
      under
        ? joined(
            routeText(under),
            under.learntMtu && `lowered to ${under.learntMtu} by ICMP`,
            under.neighbour &&
              ['failed', 'incomplete'].includes(under.neighbour.state) &&
              `neighbour ${under.neighbour.address} ${under.neighbour.state.toUpperCase()}`,
            under.leadsIntoTunnel && 'INTO THE TUNNEL',
          )
        : underlay && 'MISSING',
    ],
    ['offloads', tunnel && offloadText(tunnel.device)],
    ['', under && offloadText(under.device)],
  ];
}

function endpointsText(endpoints: readonly string[]): string {
  if (endpoints.length === 0) return 'a nexthop group';
  return endpoints.length > 2 ? `${endpoints.length} endpoints` : endpoints.join(' and ');
}

function kindsText(counts: Readonly<Record<string, Count>>): string | undefined {
  const tried = Object.entries(counts).filter(([, { sent }]) => sent > 0);
  return joined(...tried.map(([name, { answered }]) => `${name} ${answered > 0 ? 'answered' : 'NO ANSWER'}`));
}

function sizeText({ endpoint }: NodeState, { size }: Measured): string | undefined {
  if (!size) return undefined;
  const { passed, failed } = size;
  const length =
    endpoint?.overhead === undefined
      ? `${passed} bytes inside`
      : `${passed + endpoint.overhead} bytes outside, ${passed} inside`;
  return `${length}; ${failed ? 'one more FAILS' : 'that is all that the tunnel takes'}`;
}

function spreadText({ spread }: Measured): string | undefined {
  if (!spread) return undefined;
  const { flows } = spread;
  const total = (key: 'sent' | 'answered'): number => flows.reduce((sum, flow) => sum + flow[key], 0);
  const ports = new Set(flows.flatMap(({ sourcePort }) => sourcePort ?? [])).size;
  const dead = flows.filter(({ answered }) => answered === 0).length;
  return joined(
    `${total('answered')} of ${total('sent')} answered`,
    `${flows.length} flows${ports > 0 ? ` on ${ports} outer source port${ports > 1 ? 's' : ''}` : ''}`,
    dead > 0 && `${dead} DEAD`,
  );
}

function hopRow({ ttl, tunnel, ping }: Hop, endpoint: string | undefined): Row {
  if (ping === endpoint) return [`TTL ${ttl}`, `a ping reaches ${endpoint}`];
  const unlike = ping && ping !== tunnel && `a ping gets to ${ping}`;
  return [
    `TTL ${ttl}`,
    joined(tunnel ? `the tunnel's packet gets to ${tunnel}` : "no word of the tunnel's packet", unlike),
  ];
}

function testRows(node: NodeState, measured: Measured): Row[] {
  const {
    echo,
    tcp,
    udp,
    kernelTcp,
    kernelUdp,
    endpointAnswers,
    roundTripMs,
    farNode,
    nextHopMac,
    trace = [],
  } = measured;
  return [
    [
      'endpoint',
      endpointAnswers !== undefined &&
        `ping ${endpointAnswers ? 'answered' : 'NO ANSWER'}, outside the tunnel`,
    ],
    [
      'target',
      joined(
        kindsText({ ping: echo, TCP: tcp, UDP: udp }),
        roundTripMs !== undefined && `round trip ${roundTripMs} ms`,
      ),
    ],
    [measured.isWatched ? 'offloaded' : 'sockets', kindsText({ TCP: kernelTcp, UDP: kernelUdp })],
    ['largest', sizeText(node, measured)],
    ['paths', spreadText(measured)],
    [
      'far node',
      farNode
        ? `${farNode} answers a TTL of 1 in the tunnel`
        : nextHopMac && `${node.neighbour?.address} says that it is at ${nextHopMac}`,
    ],
    ...trace.map((hop) => hopRow(hop, node.endpoint?.address)),
  ];
}
