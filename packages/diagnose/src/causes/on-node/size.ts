import type { Claim } from '../cause.ts';
import { mtuClaim } from '../mtu.ts';
import { directionOf, type NodeRule, type Run, unansweredEvidence } from './run.ts';

/** Of the path's limit and the node's own, the lower is the one to set the MTU by. */
export const tooLong: NodeRule = (run) => {
  const [path, own] = [narrowPath(run), noRoom(run)];
  return path && (path.mtu ?? 0) <= (own?.mtu ?? Number.POSITIVE_INFINITY) ? path : own;
};

function lowerMtu({ tunnel }: Run, mtu: number): Claim['steps'] {
  return [
    {
      text: `On both ends, and on the hosts behind them, set the overlay's MTU to ${mtu}:`,
      command: `ip link set ${tunnel?.device.name} mtu ${mtu}`,
    },
  ];
}

function narrowPath(run: Run): Claim | undefined {
  const { seen, measured, endpoint, tunnel, direction, out } = run;
  const size = measured?.size;
  if (!size?.failed || size.reportedBy || !tunnel) return undefined;
  const { passed, failed, heading } = size;
  const found = {
    // Only ping can test the way back, and a firewall may treat long pings in a way of its own.
    confidence: heading === 'out' ? 'sure' : 'likely',
    address: out?.outerErrors.find(({ refusal }) => refusal === 'too-big')?.reporter,
    weight: tunnel.mtu,
    evidence: unansweredEvidence(
      [size],
      'one byte too long, and lost while the short request after each was answered',
    ),
    overlayMtu: passed,
    steps: lowerMtu(run, passed),
  } as const;
  const overhead = endpoint?.overhead;
  if (overhead !== undefined)
    return { ...mtuClaim(seen, directionOf(run, heading), passed + overhead, failed + overhead), ...found };
  const summary = `Inner packets of up to ${passed} bytes get to ${run.target}, and those of ${failed} are lost. The outer packets could not be seen.`;
  return { direction, at: 'path', summary, ...found };
}

function noRoom(run: Run): Claim | undefined {
  const { tunnel, endpoint, underlay, direction } = run;
  const overhead = endpoint?.overhead;
  if (!tunnel || overhead === undefined || typeof underlay !== 'object' || underlay.leadsIntoTunnel)
    return undefined;
  if (tunnel.mtu + overhead <= underlay.mtu) return undefined;
  return {
    direction,
    confidence: 'sure',
    at: 'sender',
    device: tunnel.device.name,
    // It harms only long packets, so any outage is the greater fault.
    weight: 1,
    mtu: underlay.mtu,
    overlayMtu: underlay.mtu - overhead,
    summary: `${tunnel.device.name} has an MTU of ${tunnel.mtu}, and the tunnel adds ${overhead} bytes, but the route to the endpoint by ${underlay.device.name} carries only ${underlay.mtu}. Long packets must be fragmented or refused.`,
    evidence: [],
    steps: lowerMtu(run, underlay.mtu - overhead),
  };
}
