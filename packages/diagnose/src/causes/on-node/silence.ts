// What can be said when the target answers nothing, although the node's tables are complete.

import { allowTunnel, captureCommand, showTunnel, tracePath } from '../../commands.ts';
import type { Measured } from '../../observations/node.ts';
import type { Step } from '../../report.ts';
import { instanceNoun, instanceText, portText } from '../../wording.ts';
import type { Claim } from '../cause.ts';
import { addressFrom, directionOf, type NodeRule, type Run, unansweredEvidence } from './run.ts';

type Reason = Omit<Claim, 'direction' | 'weight' | 'evidence'> & Partial<Pick<Claim, 'direction'>>;

/** Narrows a rule to the runs in which packets were sent into a tunnel, and none was answered. */
const whenSilent =
  (rule: (run: Run, measured: Measured) => Reason | undefined): NodeRule =>
  (run) => {
    const { measured, tunnel, direction } = run;
    if (!tunnel || !measured?.isWatched || !measured.isSilent) return undefined;
    const { echo, tcp, udp } = measured;
    const claim = rule(run, measured);
    const evidence = unansweredEvidence([echo, tcp], 'requests that got no answer');
    return claim && { direction, weight: echo.sent + tcp.sent + udp.sent, evidence, ...claim };
  };

/** The capture shows such answers as if the tunnel worked. Only the node can tell that it does not take them. */
function answersElsewhere(run: Run, setting: 'port' | 'instance', noun: string): Reason | undefined {
  const { tunnel, measured, direction } = run;
  const theirs = measured?.undelivered?.[setting];
  if (theirs === undefined || !tunnel || theirs === tunnel[setting]) return undefined;
  // A device in external mode takes every VNI, and Cilium puts the sender's identity there.
  if (setting === 'instance' && tunnel.driver === 'external') return undefined;
  return {
    direction: directionOf(run, 'back'),
    confidence: 'sure',
    at: 'sender',
    summary: `${tunnel.device.name} uses ${noun} ${tunnel[setting]}, but the answers come back with ${noun} ${theirs}, and the node does not take them.`,
    steps: [
      {
        text: `On ${measured?.undelivered?.from}, find ${noun} ${theirs} in the device or in its FDB entry for this node, and make it ${tunnel[setting]}:`,
        command: `${showTunnel(direction)}; bridge fdb show`,
      },
    ],
  };
}

export const otherInstance: NodeRule = whenSilent((run) =>
  answersElsewhere(run, 'instance', instanceNoun(run.direction.plane)),
);

export const otherPort: NodeRule = whenSilent((run, { cure }) => {
  const { tunnel, endpoint } = run;
  if (!cure || !('port' in cure) || !tunnel) return answersElsewhere(run, 'port', 'port');
  return {
    confidence: 'sure',
    at: 'receiver',
    summary: `${tunnel.device.name} sends to UDP port ${tunnel.port} and gets no answer. A copy sent to port ${cure.port} of ${endpoint?.address} was answered.`,
    steps: [
      {
        text: "Give both ends the same port. A device's port cannot be changed, so make it anew, with its other options:",
        command: `ip link add ${tunnel.device.name} type vxlan id ${tunnel.instance} dstport ${cure.port}`,
      },
    ],
  };
});

/** A router that reports a ping's TTL, and not the tunnel packet's, was not reached by the tunnel packet. */
export const filteredOnTheWay: NodeRule = whenSilent(
  ({ endpoint, out, direction }, { trace = [], returned }) => {
    const last = trace.findLast(({ tunnel }) => tunnel);
    const beyond = trace.find(
      ({ ttl, ping }) => ttl > (last?.ttl ?? 0) && ping && ping !== endpoint?.address,
    );
    // A router may send no more errors because it has just refused the packet with several.
    if (!beyond || returned > 0 || out?.outerErrors.length) return undefined;
    const where = last ? `get as far as ${last.tunnel}, hop ${last.ttl}` : 'reach no router';
    return {
      confidence: 'likely',
      at: 'path',
      address: addressFrom(last?.tunnel ?? (beyond.ping as string)),
      summary: `The tunnel's packets to ${endpoint?.address} ${where}, whereas a ping goes on to ${beyond.ping}. Something before that hop drops ${portText(direction)}.`,
      steps: [
        {
          text: `Allow ${portText(direction)} from ${endpoint?.local} to ${endpoint?.address} in the access lists and security groups ${last ? `between ${last.tunnel} and` : 'before'} ${beyond.ping}. This shows when it gets through:`,
          command: tracePath(direction),
        },
      ],
    };
  },
);

export const noAnswer: NodeRule = whenSilent((run, measured) => {
  const { neighbour, out, target, tunnel } = run;
  const hasNeighbour = neighbour?.mac !== undefined;
  if (measured.undelivered || (measured.returned > 0 && neighbour && !hasNeighbour && !measured.farNode))
    return notLetIn(run);
  if (measured.left === 0) return nothingLeft(run);
  const isTunnelSound = measured.farNode ?? measured.nextHopMac ?? (measured.returned > 0 || out?.isProven);
  const lookUp = target.includes(':') ? 'neighbour discovery' : 'ARP';
  const silence =
    neighbour && !hasNeighbour
      ? `${neighbour.address} does not answer ${lookUp} through ${tunnel?.device.name}, so its neighbour entry has failed.`
      : `${target} does not answer ping, TCP or UDP through ${tunnel?.device.name}.`;
  if (!isTunnelSound)
    return {
      confidence: 'likely',
      at: 'unknown',
      summary: `${silence} ${reach(run, measured)}`,
      steps: farEndSteps(run),
    };
  return {
    confidence: 'likely',
    at: 'beyond',
    summary: `${silence} The tunnel itself works, since ${measured.farNode ?? 'the far end'} answers through it. The target is absent, or a firewall or a missing route on its node stops the packets.`,
    steps: [
      {
        text: 'If the target admits only some ports, name one:',
        command: `underpass probe ${target} --tcp-port PORT`,
      },
      {
        text: 'Otherwise, on the far node, check its forwarding and its rules:',
        command: `ip route get ${target}; sysctl -ar '(ip_|all.)forward(ing)?$'; nft list ruleset`,
      },
    ],
  };
});

function reach({ endpoint }: Run, { endpointAnswers, trace = [] }: Measured): string {
  if (!endpoint || endpointAnswers === undefined)
    return 'The requests left in the tunnel, and nothing came back.';
  const last = trace.findLast(({ tunnel }) => tunnel);
  const far = last ? `, and the tunnel's packets get at least as far as ${last.tunnel}` : '';
  return endpointAnswers
    ? `The endpoint ${endpoint.address} answers a ping outside the tunnel${far}. A firewall may drop the tunnel's port near that end or on the way back, or its settings may not match this node's.`
    : `The endpoint ${endpoint.address} does not answer a ping outside the tunnel either${far}. It may be down, or have another address.`;
}

function farEndSteps({ out, source, target, measured }: Run): Step[] {
  const reverse = { text: 'On the far node, test the way back:', command: `underpass probe ${source}` };
  if (!out) return [reverse];
  const check = measured?.endpointAnswers
    ? {
        text: `On the far node, check that the tunnel is up, with ${portText(out)} and ${instanceText(out)}:`,
        command: showTunnel(out),
      }
    : {
        text: "Check that this is the far node's address, and see where the path to it ends:",
        command: tracePath(out),
      };
  const capture = {
    text: 'To settle it, capture on the far node while you run probe again with --write, and give both files to "underpass diagnose":',
    command: captureCommand(out.from, [addressFrom(target)]),
  };
  return [check, allowTunnel(out), capture];
}

function notLetIn(run: Run): Reason {
  const sender = run.measured?.undelivered?.from;
  const back = { ...directionOf(run, 'back'), ...(sender && { from: addressFrom(sender) }) };
  return {
    direction: back,
    confidence: 'likely',
    at: 'receiver',
    summary: `Answers from ${run.target} come back in the tunnel, but do not come out of ${run.tunnel?.device.name} for this node. Its own firewall may drop the tunnel's packets.`,
    steps: [allowTunnel(back)],
  };
}

function nothingLeft({ tunnel, target }: Run): Reason {
  const name = tunnel?.device.name;
  const isUnread = tunnel?.driver === 'unread';
  return {
    confidence: 'possible',
    at: isUnread ? 'unknown' : 'sender',
    device: name,
    summary: `Requests for ${target} are routed into ${name} and get no answer, and no tunnel packet was seen to leave with them. Either they are dropped on this node, or they leave encrypted, on an unknown port or in another network namespace.`,
    steps: [
      isUnread
        ? {
            text: `Ask the program that serves ${name}. For Underpass's router:`,
            command: 'underpass status',
          }
        : {
            text: 'Look for errors on the device, and for an output rule that drops its packets:',
            command: `ip -s link show ${name}; nft list ruleset`,
          },
    ],
  };
}
