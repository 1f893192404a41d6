import {
  type ChangeGroup,
  type ComparisonSummary,
  changeText,
  type OutcomeGroup,
} from '@underpass/analysis/compare';
import { counted, grouped } from '@underpass/analysis/wording';
import { diagnoseCommand } from './next-step.ts';

const MAX_CHANGES = 16;

/** `files` are the captures as the user named them, for a command that can be pasted. */
export function comparisonText(summary: ComparisonSummary, files: readonly string[]): string {
  const { received, groups, lostBack, reordering, changes, unexplained, lag, caveats } = summary;
  const lines = [totalsLine(summary), ...groups.flatMap(groupLines)];
  if (lostBack) lines.push('In the other direction:', ...groupLines(lostBack));
  if (reordering) lines.push(reorderingLine(reordering));
  if (changes.length > 0) lines.push('On the way:', ...changes.slice(0, MAX_CHANGES).map(changeLine));
  if (changes.length > MAX_CHANGES)
    lines.push(`  and ${changes.length - MAX_CHANGES} more kinds of change; --json lists them all`);
  if (unexplained > 0)
    lines.push(`RECEIVED has ${counted(received, 'packet')}, of which SENT lacks ${grouped(unexplained)}.`);
  if (lag !== undefined && lag !== 0)
    lines.push(
      `RECEIVED's times are ${duration(Math.abs(lag))} ${lag > 0 ? 'later' : 'earlier'}: the delay, plus the difference between the clocks.`,
    );
  return `${[...lines, ...caveats, ...conclusion(summary, files)].join('\n')}\n`;
}

function totalsLine({ sent, outcomes, groups }: ComparisonSummary): string {
  const excused = groups.reduce((sum, { excuse, packets }) => sum + (excuse ? packets : 0), 0);
  const counts = Object.entries({ ...outcomes, missing: outcomes.missing - excused, 'set aside': excused })
    .filter(([, count]) => count > 0)
    .map(([name, count]) => `${grouped(count)} ${name}`);
  return `${counted(sent, 'packet')} sent${sent > 0 ? `: ${counts.join(', ')}` : ''}.`;
}

function reorderingLine({ packets, worst }: NonNullable<ComparisonSummary['reordering']>): string {
  const example = `Packet ${worst.sent} of SENT is packet ${worst.received} of RECEIVED`;
  return `Reordering: ${counted(packets, 'packet')} arrived out of order. ${example}, and was overtaken by ${duration(worst.seconds)}.`;
}

/** It claims no more than was compared. That packets arrive does not show that anything accepts or answers them. */
function conclusion(
  { verdict, sent, groups, unexplained, hasTunnel }: ComparisonSummary,
  files: readonly string[],
): string[] {
  const diagnose = diagnoseCommand(files);
  if (verdict === 'faulty') return hasTunnel ? [`To find the cause, run: ${diagnose}`] : [];
  if (verdict === 'unknown')
    return sent > 0 ? ['No packet could be followed from one capture to the other.'] : [];
  const all = unexplained > 0 ? 'Every packet of SENT' : 'Every packet';
  if (!hasTunnel) return [`${groups.length > 0 ? 'All the rest' : all} arrived.`];
  return [
    `${groups.length > 0 ? 'None of the rest' : 'No packet'} was lost or damaged between the two captures. That does not show that the far end accepted or answered them.`,
    `To judge the tunnel itself, run: ${diagnose}`,
  ];
}

function groupLines({
  outcome,
  excuse,
  packets,
  meaning,
  examples,
  patterns,
  flows,
  flowCount,
}: OutcomeGroup): string[] {
  const more = packets > examples.length ? ` and ${grouped(packets - examples.length)} more` : '';
  const details = [`${packets === 1 ? 'packet' : 'packets'} ${examples.join(', ')}${more}`];
  for (const flow of flows) details.push(`${flow.name}: ${grouped(flow.packets)} of ${grouped(flow.of)}`);
  if (flowCount > flows.length) details.push(`and ${counted(flowCount - flows.length, 'more flow')}`);
  for (const pattern of patterns) {
    const subject =
      pattern.packets === packets
        ? 'All'
        : `${grouped(pattern.packets)} of them, from packet ${pattern.first} on,`;
    details.push(`${subject} ${pattern.text}.`, ...(pattern.hint ? [`  ${pattern.hint}`] : []));
  }
  if (patterns.length === 0 && packets > 1 && outcome !== 'unfinished')
    details.push('Nothing was found that sets them apart.');
  return [
    `  ${counted(packets, 'packet')}, ${excuse ? 'set aside' : outcome}: ${meaning}`,
    ...details.map((line) => `      ${line}`),
  ];
}

function changeLine({ packets, first, example, isUniform }: ChangeGroup): string {
  return `  ${packets === 1 ? `packet ${first}` : counted(packets, 'packet')}: ${changeText(example, isUniform)}`;
}

function duration(seconds: number): string {
  if (seconds >= 1) return `${seconds.toFixed(3)} s`;
  return seconds >= 1e-3 ? `${(seconds * 1e3).toFixed(1)} ms` : `${Math.round(seconds * 1e6)} µs`;
}
