// The findings are those of the shared rules. With none, this says whether the run tested enough to call that healthy.

import { readFileSync } from 'node:fs';
import type { NodeState, Report } from '@underpass/diagnose';

/** What kept a run from doing all its tests. */
export type Obstacle = keyof typeof OBSTACLES;

const OBSTACLES = {
  capability:
    'The capability CAP_NET_RAW is missing, so probe could neither capture nor make packets. It read the tables, and tried TCP and UDP from ordinary sockets.',
  limit: 'The run reached its limit of time or packets, so its last tests were left out.',
  overrun: 'The capture could not keep up with this node, so the MTU and loss were not judged.',
} as const;

type Conclusion = Pick<Report, 'verdict' | 'summary' | 'steps' | 'notes'>;

export function conclusionOf(report: Report, node: NodeState, obstacles: ReadonlySet<Obstacle>): Conclusion {
  const notes = [
    ...[...obstacles].map((obstacle) => OBSTACLES[obstacle]),
    ...unreadNotes(node),
    ...measurementNotes(node, obstacles.size > 0),
    ...report.notes,
  ];
  if (report.verdict === 'faulty') return { ...report, notes };
  const { target, tunnel, measured } = node;
  const again = {
    text: 'Run it as root, or with that capability:',
    command: `sudo underpass probe ${target}`,
  };
  const unknown = (summary: string, steps: Report['steps'] = []): Conclusion => ({
    verdict: 'unknown',
    summary,
    steps: obstacles.has('capability') ? [again] : steps,
    notes,
  });

  if (!tunnel) return unknown(outsideTunnel(node));
  const answers = `${target} ${answerText(measured)} through ${tunnel.device.name}`;
  if (obstacles.size > 0 || !measured?.isAnswered)
    return unknown(`${answers}. No fault was found, but not every test could be made.`, [
      { text: 'Run it again.' },
    ]);
  if (measured.kernelTcp.answered === 0 && measured.spread?.by === 'tcp' && !measured.spread.mayBeRationed)
    return unknown(`${answers}, but not to TCP from an ordinary socket, and nothing shows why.`, [
      { text: 'Look for a rule that treats such connections apart:', command: 'nft list ruleset; ip rule' },
    ]);
  return { verdict: 'healthy', summary: `${answers}, and no fault was found.`, steps: [], notes };
}

function answerText(measured: NodeState['measured']): string {
  if (measured?.isAnswered) return 'answers';
  return measured?.isSilent ? 'does not answer' : 'has not answered yet';
}

function outsideTunnel({ target, route, bridge, bypassed, measured }: NodeState): string {
  if (route?.isLocal) return `${target} is not behind a tunnel: it is this node's own address.`;
  const way = `Packets for it leave by ${bridge?.port ?? route?.device.name}, and it ${answerText(measured)}.`;
  const mayBeHidden =
    !measured?.isWatched &&
    (bypassed.length > 0 || ['tun', 'openvswitch'].includes(route?.device.kind ?? ''));
  if (mayBeHidden)
    return `The node's tables do not put ${target} behind a tunnel, but only a capture can show what eBPF or Open vSwitch does. ${way}`;
  const names = bypassed.slice(0, 3).map(({ device }) => device.name);
  const hint =
    measured?.isSilent && names.length > 0 ? ` No route or bridge leads them to ${names.join(' or ')}.` : '';
  return `${target} is not behind a tunnel. ${way}${hint}`;
}

function* unreadNotes({ tunnel, endpoint, underlay, fdb, measured }: NodeState): Generator<string> {
  if (!tunnel) return;
  const { name } = tunnel.device;
  const chooser =
    tunnel.driver === 'external'
      ? `${name} is in external mode, so a route, an eBPF program or Open vSwitch chooses its endpoints`
      : `${name} leaves the choice of endpoints to a program or a driver of its own`;
  if (tunnel.driver !== 'kernel')
    yield endpoint
      ? `${chooser}. That choice could not be read, so the endpoint and VNI were learnt from the packets that left.`
      : `${chooser}, and no tunnel packet could be read either. The endpoint is unknown, and was not tested. If the tunnel is on an unusual port, name it, as with --port 8473=vxlan.`;
  else if (endpoint && !underlay)
    yield `The route to ${endpoint.address} could not be read here. The underlay of ${name} may be in another network namespace.`;
  else if (!endpoint && fdb && fdb.endpoints.length > 1 && measured)
    yield `${name} floods to ${fdb.endpoints.length} endpoints, and nothing shows which is the target's. None was tested outside the tunnel.`;
}

function* measurementNotes(
  { target, tunnel, bridge, measured }: NodeState,
  isHindered: boolean,
): Generator<string> {
  if (!tunnel) return;
  if (bridge && bridge.widerPorts.length > 0)
    yield `${bridge.widerPorts.slice(0, 3).join(', ')} on ${bridge.device.name} may bring frames that are too long for ${tunnel.device.name}, whose MTU is ${tunnel.device.mtu}. A bridge drops those without a word.`;
  if (!bridge && tunnel.driver === 'kernel' && isForwardingOff(target))
    yield 'IP forwarding is off on this node. That does not affect these tests, but no other host can use the tunnel.';
  if (!measured?.isAnswered || !measured.isWatched) return;
  const { echo, tcp, size, spread } = measured;
  if (echo.answered === 0) yield `${target} ignores ping, so the MTU of the way back was not tested.`;
  if (tcp.answered === 0)
    yield `${target} answers no TCP on the ports that were tried. Name an open one with --tcp-port to test TCP.`;
  if (spread?.mayBeRationed && spread.flows.some(({ sent, answered }) => answered < sent))
    yield `${target} left some ${spread.by === 'echo' ? 'pings' : 'SYNs'} unanswered, as a host does that limits its rate. Loss could not be judged.`;
  if (size?.reportedBy)
    yield `Beyond the tunnel, ${size.reportedBy} refuses packets of over ${size.passed} bytes with an ICMP error, to which senders adapt.`;
  const untested = [!size && 'the MTU', !spread && 'the spread over paths'].filter(Boolean);
  if (untested.length > 0 && !isHindered)
    yield `${target} answers too little to test ${untested.join(' or ')}.`;
}

function isForwardingOff(target: string): boolean {
  const setting = target.includes(':') ? 'ipv6/conf/all/forwarding' : 'ipv4/ip_forward';
  try {
    return readFileSync(`/proc/sys/net/${setting}`, 'utf8').trim() === '0';
  } catch {
    return false;
  }
}
