import {
  type ChangeGroup,
  type ComparisonSummary,
  changeText,
  type OutcomeGroup,
} from '@underpass/analysis/compare';
import { counted, grouped } from '@underpass/analysis/wording';

const MAX_CHANGES = 16;

export function comparisonText(summary: ComparisonSummary): string {
  const { sent, received, outcomes, groups, changes, unmatched, lag, caveats } = summary;
  const counts = Object.entries(outcomes).flatMap(([name, count]) =>
    count > 0 ? [`${grouped(count)} ${name}`] : [],
  );
  const lines = [
    `${counted(sent, 'packet')} sent${sent > 0 ? `: ${counts.join(', ')}` : ''}.`,
    ...groups.flatMap(groupLines),
  ];
  if (changes.length > 0) lines.push('On the way:', ...changes.slice(0, MAX_CHANGES).map(changeLine));
  if (changes.length > MAX_CHANGES)
    lines.push(`  and ${changes.length - MAX_CHANGES} more kinds of change; --json lists them all`);
  if (unmatched > 0)
    lines.push(`RECEIVED has ${counted(received, 'packet')}, of which SENT lacks ${grouped(unmatched)}.`);
  if (lag !== undefined && lag !== 0)
    lines.push(
      `RECEIVED's times are ${duration(Math.abs(lag))} ${lag > 0 ? 'later' : 'earlier'}: the delay, plus the difference between the clocks.`,
    );
  lines.push(...caveats);
  if (sent > 0 && groups.length === 0) lines.push('Every packet arrived.');
  return `${lines.join('\n')}\n`;
}

function groupLines({
  outcome,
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
    `  ${counted(packets, 'packet')}, ${outcome}: ${meaning}`,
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
