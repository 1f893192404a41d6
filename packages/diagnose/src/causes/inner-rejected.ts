import { counted } from '@underpass/analysis/wording';
import { Protocol } from '@underpass/codecs/wire';
import { iptables } from '../commands.ts';
import { addressText } from '../observations/address.ts';
import type { Direction, Errors, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { endsOf, listed, portText } from '../wording.ts';
import { type Cause, type Claim, evidence } from './cause.ts';
import { packetsOf } from './signs.ts';
import { REFUSAL_NAMES } from './tunnel-rejected.ts';

/**
 * The tunnel works, and a firewall or router beyond it refuses the inner packet. A closed port is no fault of the
 * network, and nor is a host that is not there.
 */
export const innerRejected: Cause = {
  name: 'inner-rejected',
  explains: ['not-forwarded', 'unanswered'],
  *find(seen) {
    for (const direction of seen.directions) {
      const { innerErrors } = direction;
      const [errors] = innerErrors.filter(isRejection).sort((a, b) => b.tally.count - a.tally.count);
      const resets = errors ? [] : forgedResets(seen, direction);
      if (errors) yield byIcmp(direction, errors);
      else if (resets[0]) yield byReset(direction, resets[0], resets);
      else {
        const closed = [
          ...innerErrors.filter(({ refusal }) => refusal === 'port'),
          ...refusedConnections(seen, direction).map(serviceOf),
        ];
        if (closed.length > 0)
          yield {
            direction,
            note: `The tunnel delivered packets to closed ports: ${listed(closed.map(serviceText))}.`,
          };
      }
    }
  },
};

type Service = Pick<Errors, 'target' | 'protocol' | 'port'>;

function isRejection({ refusal, reporter, target }: Errors): boolean {
  return refusal === 'prohibited' || refusal === 'network' || (refusal === 'port' && reporter !== target);
}

function serviceOf({ target, targetPort, flow }: Stream): Service {
  return { target, port: targetPort, protocol: flow.protocol };
}

function serviceText(service: Service): string {
  const hasPort = service.protocol === Protocol.tcp || service.protocol === Protocol.udp;
  return `${addressText(service.target)}${hasPort ? ` ${portText(service)}` : ''}`;
}

function resetOf(stream: Stream): Stream | undefined {
  return stream.opposites().find(({ resetTtl, hasSyn, direction }) => direction && resetTtl > 0 && !hasSyn);
}

function refusedConnections(seen: Observations, direction: Direction): Stream[] {
  return seen
    .streamsIn(direction)
    .filter((stream) => stream.hasSyn && stream.side === 0 && !stream.isCarrier && resetOf(stream));
}

/** A firewall's reset is sent in the host's name, but from nearer by, so its TTL is a little higher than the host's. */
function forgedResets(seen: Observations, direction: Direction): Stream[] {
  const usualTtls = new Map<unknown, number[]>();
  return refusedConnections(seen, direction).filter((stream) => {
    const ttls =
      usualTtls.get(stream.target) ??
      seen
        .host(direction.capture, stream.target)
        .sent.flatMap(({ ttl, resetTtl, flow }) =>
          resetTtl === 0 && ttl > 0 && flow.kind !== 'other' ? ttl : [],
        );
    usualTtls.set(stream.target, ttls);
    const { resetTtl } = resetOf(stream) as Stream;
    return ttls.length > 0 && ttls.every((ttl) => resetTtl > ttl && resetTtl - ttl < 8);
  });
}

function byIcmp(direction: Direction, errors: Errors): Claim {
  const { refusal, reporter, target, tally } = errors;
  const who = addressText(reporter);
  return {
    direction,
    confidence: 'sure',
    at: 'beyond',
    address: reporter,
    weight: tally.count,
    summary: `The tunnel to ${endsOf(direction).to} works, but beyond it ${who} refuses packets for ${serviceText(errors)} with "${REFUSAL_NAMES[refusal]}".`,
    evidence: [evidence(direction, tally.packets, `${counted(tally.count, 'ICMP error')} from ${who}`)],
    steps: [
      refusal === 'network'
        ? { text: `On ${who}, look for the missing route:`, command: `ip route get ${addressText(target)}` }
        : {
            text: `On ${who}, find the rule whose count rises, and allow ${serviceText(errors)} ahead of it:`,
            command: findRule(errors),
          },
    ],
  };
}

function byReset(direction: Direction, first: Stream, streams: readonly Stream[]): Claim {
  const { to } = endsOf(direction);
  const service = serviceOf(first);
  return {
    direction,
    confidence: 'likely',
    at: 'beyond',
    weight: streams.length,
    summary: `The tunnel to ${to} works, but connections to ${serviceText(service)} are reset by something nearer than that host, going by the TTL.`,
    evidence: [
      evidence(
        direction,
        packetsOf(streams.flatMap((stream) => resetOf(stream) ?? [])),
        counted(streams.length, 'reset'),
      ),
    ],
    steps: [
      {
        text: `On ${to}, find the rule whose count rises, and allow ${serviceText(service)} ahead of it:`,
        command: findRule(service),
      },
    ],
  };
}

function findRule({ target }: Service): string {
  return `(${iptables(target)}-save -c; nft list ruleset) | grep -i reject`;
}
