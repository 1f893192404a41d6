import { counted } from '@underpass/analysis/wording';
import { allowTunnel, showTunnel, tracePath } from '../commands.ts';
import { addressText } from '../observations/address.ts';
import type { Direction, Errors } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import type { Refusal } from '../observations/sighting.ts';
import type { Step } from '../report.ts';
import { endsOf, portText } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { ENOUGH, packetsOf, refusalsOf } from './signs.ts';

export const REFUSAL_NAMES: Readonly<Record<Refusal, string>> = {
  'too-big': 'too big',
  port: 'port unreachable',
  protocol: 'protocol unreachable',
  prohibited: 'administratively prohibited',
  network: 'network unreachable',
  host: 'host unreachable',
  'time-exceeded': 'time exceeded',
};

/** An ICMP error refuses the outer packet, or a reset refuses the connection that should carry the tunnel. */
export const tunnelRejected: Cause = {
  name: 'tunnel-rejected',
  explains: 'all',
  *find(seen) {
    for (const direction of seen.directions) {
      const [errors] = [...refusalsOf(direction), ...expiries(seen, direction)].sort(
        (a, b) => b.tally.count - a.tally.count,
      );
      if (!errors) yield* resetConnections(seen, direction);
      else if (
        direction.provenAt < errors.tally.lastTime &&
        (errors.tally.count >= ENOUGH || !seen.isProven(direction))
      )
        yield claim(direction, errors);
      else {
        const { from, to } = endsOf(direction);
        const what = `${counted(errors.tally.count, 'packet')} from ${from} to ${to} with "${REFUSAL_NAMES[errors.refusal]}"`;
        yield {
          direction,
          note: `${addressText(errors.reporter)} refused ${what}, but the tunnel also worked.`,
        };
      }
    }
  },
};

/** A traceroute draws these too, but from one router after another, and for few of the packets. */
function expiries(seen: Observations, direction: Direction): Errors[] {
  const all = direction.outerErrors.filter(({ refusal }) => refusal === 'time-exceeded');
  const isSteady =
    all.length === 1 &&
    (all[0]?.tally.count ?? 0) >= Math.max(ENOUGH, Math.min(6, direction.packets.count / 2));
  return isSteady && !seen.isProven(direction) ? all : [];
}

function claim(direction: Direction, errors: Errors): Claim {
  const { from, to } = endsOf(direction);
  const { refusal, reporter, tally } = errors;
  const isReceiver = reporter === direction.to;
  const who = addressText(reporter);
  return {
    direction,
    confidence: 'sure',
    at: isReceiver ? 'receiver' : reporter === direction.from ? 'sender' : 'path',
    address: reporter,
    weight: Math.max(tally.count, direction.packets.count),
    summary: `${who} refuses the tunnel's packets from ${from} to ${isReceiver ? 'its' : `${to},`} ${portText(direction)}${isReceiver ? '' : ','} with "${REFUSAL_NAMES[refusal]}".`,
    evidence: [evidence(direction, tally.packets, `${counted(tally.count, 'ICMP error')} from ${who}`)],
    steps: remedies(direction, errors),
  };
}

function remedies(direction: Direction, { refusal, reporter }: Errors): Step[] {
  const { from, to } = endsOf(direction);
  if (refusal === 'time-exceeded')
    return [
      {
        text: `The underlay has a routing loop, or the tunnel's TTL of ${direction.ttl} is too low. On ${from}:`,
        command: tracePath(direction),
      },
    ];
  if (refusal === 'network' || refusal === 'host')
    return [
      {
        text: `Check that ${to} is up, and is the address that the peer has now. On ${from}:`,
        command: `ping -c 3 ${to}`,
      },
      { text: `On ${addressText(reporter)}, check the route to it:`, command: `ip route get ${to}` },
    ];
  if (refusal === 'prohibited' || reporter !== direction.to) return [allowTunnel(direction)];
  return [listening(direction), allowTunnel(direction)];
}

function listening(direction: Direction): Step {
  return {
    text: `On ${endsOf(direction).to}, check that the tunnel is up and uses ${portText(direction)}:`,
    command: showTunnel(direction),
  };
}

function* resetConnections(seen: Observations, direction: Direction): Generator<Claim> {
  const attempts = seen
    .streamsIn(direction)
    .filter(({ isCarrier, hasSyn, side }) => isCarrier && hasSyn && side === 0);
  const resets = attempts
    .flatMap((stream) => stream.opposites())
    .filter(({ resetTtl, hasSyn }) => resetTtl > 0 && !hasSyn);
  if (seen.isProven(direction) || resets.length === 0 || resets.length < attempts.length) return;
  const { from, to } = endsOf(direction);
  yield {
    direction,
    confidence: 'sure',
    at: 'receiver',
    weight: direction.packets.count,
    summary: `${to} refuses the connections from ${from} to its ${portText(direction)}, which should carry the tunnel.`,
    evidence: [
      evidence(direction, packetsOf(resets), `${counted(resets.length, 'reset')} in answer to a SYN`),
    ],
    steps: [listening(direction), allowTunnel(direction)],
  };
}
