// Puts the report together.

import { counted, grouped } from '@underpass/analysis/wording';
import { captureNotes, overflowsOf, stepsToSettle, unconfirmedAnswers } from './capture-notes.ts';
import { withDevice } from './commands.ts';
import { addressText } from './observations/address.ts';
import type { Capture } from './observations/capture.ts';
import type { Observations } from './observations/observations.ts';
import { pairOf, pairsOf, type Ranked, rank } from './ranking.ts';
import type { CaptureReport, Finding, Report, Step, Verdict } from './report.ts';
import { listTunnels, type Tunnel } from './tunnels.ts';
import { endsOf } from './wording.ts';

/** When a thousand tunnels fail alike, the first hundred say all there is to say. */
const MAX_FINDINGS = 100;
const MAX_REMARKS = 50;

export function conclude(seen: Observations): Report {
  const { findings, remarks } = rank(seen);
  const faulty = new Set(findings.flatMap(({ claim }) => pairsOf(claim)));
  const doubted = new Set(remarks.filter(({ isDoubt }) => isDoubt).map(({ direction }) => pairOf(direction)));
  const tunnels = listTunnels(seen, faulty, doubted);
  const verdict = verdictOf(seen, findings, tunnels);
  const said = [
    ...new Set(remarks.filter(({ direction }) => !faulty.has(pairOf(direction))).map(({ note }) => note)),
  ];
  return {
    verdict,
    summary: summaryOf(seen, verdict, findings.length, tunnels),
    captures: seen.captures.map((capture) => captureReport(seen, capture)),
    tunnels: tunnels.map(({ report }) => report),
    findings: findings.slice(0, MAX_FINDINGS).map((ranked) => findingOf(seen, ranked, tunnels)),
    notes: [
      ...captureNotes(seen),
      ...(findings.length > MAX_FINDINGS
        ? [`Only the first ${MAX_FINDINGS} of ${grouped(findings.length)} findings are listed.`]
        : []),
      ...said.slice(0, MAX_REMARKS),
      ...(said.length > MAX_REMARKS
        ? [`${counted(said.length - MAX_REMARKS, 'further note')} left out.`]
        : []),
      ...(verdict === 'healthy' ? unconfirmedAnswers(seen) : []),
    ],
    steps: verdict === 'unknown' ? stepsToSettle(seen, tunnels) : [],
    overflowed: [...new Set(seen.captures.flatMap(overflowsOf).map(([table]) => table))],
  };
}

function verdictOf(seen: Observations, findings: readonly Ranked[], tunnels: readonly Tunnel[]): Verdict {
  if (findings.length > 0) return 'faulty';
  const states = new Set(tunnels.map(({ report }) => report.state));
  const missedTunnels = seen.captures.some(({ overflows }) => overflows.has('directions'));
  return states.has('answered') && !states.has('unproven') && !missedTunnels ? 'healthy' : 'unknown';
}

function summaryOf(
  seen: Observations,
  verdict: Verdict,
  findings: number,
  tunnels: readonly Tunnel[],
): string {
  const count = (...states: string[]): number =>
    tunnels.filter(({ report }) => states.includes(report.state)).length;
  const holds = seen.captures.length > 1 ? 'The captures hold' : 'The capture holds';
  if (verdict === 'faulty') return `Found ${counted(findings, 'fault')}.`;
  if (verdict === 'healthy') {
    const which = count('answered') === 1 ? 'the tunnel' : `all ${grouped(count('answered'))} tunnels`;
    return `Traffic was answered through ${which}${count('flooding') > 0 ? ' that carried more than broadcasts' : ''}, and no fault was found.`;
  }
  if (seen.captures.every(({ packets }) => packets === 0)) return `${holds} no packets.`;
  if (tunnels.length === 0) return `${holds} no tunnel.`;
  if (count('mirror') === tunnels.length) return `${holds} only mirrored traffic, with no tunnel in it.`;
  if (count('answered') === tunnels.length)
    return 'No fault was found, but there were too many tunnels to follow them all.';
  const open = count('unproven') || count('flooding');
  const which =
    tunnels.length === 1
      ? 'the tunnel works'
      : `${grouped(open)} of the ${grouped(tunnels.length)} tunnels ${open === 1 ? 'works' : 'work'}`;
  return `No fault was found, but nothing shows that ${which}.`;
}

function captureReport(
  seen: Observations,
  { index, name, packets, tunnelled, duration }: Capture,
): CaptureReport {
  const [at, ...others] = seen.homeOf(index);
  const isPlaced = at !== undefined && others.length === 0;
  return {
    name,
    packets,
    tunnelled,
    seconds: Number(duration.toFixed(6)),
    ...(isPlaced && { at: addressText(at) }),
  };
}

function findingOf(
  seen: Observations,
  { cause, claim, symptoms }: Ranked,
  tunnels: readonly Tunnel[],
): Finding {
  const { direction, confidence, summary, evidence, at, address, device, mtu, overlayMtu, rate } = claim;
  const steps = withDevice(seen, direction.from, claim.steps);
  const pair = pairOf(direction);
  const tunnel = tunnels.findIndex(
    (each) => each.pair === pair && (!('plane' in direction) || each.report.plane === direction.plane),
  );
  return {
    cause: cause.name,
    confidence,
    ...(mtu !== undefined && { mtu }),
    ...(overlayMtu !== undefined && { overlayMtu }),
    ...(rate !== undefined && { rate: Number(rate.toPrecision(4)) }),
    summary,
    next: steps.map(stepText).join('\n'),
    place: {
      ...(tunnel >= 0 && { tunnel }),
      ...endsOf(direction),
      at,
      ...(address !== undefined && { address: addressText(address) }),
      ...(device !== undefined && { device }),
    },
    evidence: evidence.filter(({ packets }) => packets.length > 0),
    symptoms: symptoms.map((each) => ({
      cause: each.cause.name,
      summary: firstSentence(each.claim.summary),
    })),
    steps,
  };
}

/** The rest of a summary reasons about the cause, which for a symptom is already known. */
function firstSentence(text: string): string {
  return text.replace(/\. .*/, '.');
}

function stepText({ text, command }: Step): string {
  return command ? `${text} ${command}` : text;
}
