import type { ComponentChildren, VNode } from 'preact';
import type { ComparisonReport } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatCount, formatMs } from '../ui/format.ts';
import { Advice } from '../ui/parts.tsx';
import { CaptureLink } from './stored.tsx';
import { toneOfVerdict, VerdictChip, VerdictCounts } from './verdicts.tsx';

interface SummaryProps {
  readonly comparison: ComparisonReport;
}

function Group({
  comparison: { id },
  group,
}: SummaryProps & { readonly group: ComparisonReport['groups'][number] }): VNode {
  const { outcome, packets, meaning, patterns, flows } = group;
  return (
    <li>
      <span class="row">
        <VerdictChip verdict={outcome} />
        <a href={linkTo('captures', { comparison: id, outcome, packet: group.examples[0] })}>
          {counted(packets, 'packet')}
        </a>
      </span>
      <div>
        <p>
          <Advice text={meaning} />
        </p>
        {patterns.map((pattern) => (
          <p key={pattern.text}>
            <strong>
              {pattern.packets === packets ? 'All' : `${formatCount(pattern.packets)} of them`} {pattern.text}
              .
            </strong>{' '}
            <Advice text={pattern.hint ?? ''} />
          </p>
        ))}
        <p class="hint">
          {flows
            .map((flow) => `${flow.name} (${formatCount(flow.packets)} of ${formatCount(flow.of)})`)
            .join(' · ')}
        </p>
      </div>
    </li>
  );
}

function OnTheWay({ comparison: { id, changes, unmatched, lag } }: SummaryProps): VNode | null {
  if (changes.length === 0 && unmatched === 0 && !lag) return null;
  return (
    <li>
      <strong>On the way</strong>
      <div>
        {changes.map(({ packets, first, text }) => (
          <p key={text}>
            <a href={linkTo('captures', { comparison: id, packet: first })}>{counted(packets, 'packet')}</a>:{' '}
            {text}
          </p>
        ))}
        {unmatched > 0 && <p>The sent capture lacks {counted(unmatched, 'packet')} of the other.</p>}
        {lag !== undefined && lag !== 0 && (
          <p class="muted">
            The received times are {formatMs(1000 * Math.abs(lag))} {lag > 0 ? 'later' : 'earlier'}: the
            delay, plus the difference between the clocks.
          </p>
        )}
      </div>
    </li>
  );
}

/** `children` are its tools. */
export function ComparisonSummary({
  comparison,
  children,
}: SummaryProps & { readonly children: ComponentChildren }): VNode {
  const { sent, received, outcomes, groups, caveats } = comparison;
  // Intact packets get no colour: they may all have been refused once they arrived.
  const worst = groups[0]?.outcome ?? (caveats.length > 0 ? 'unchecked' : '');
  return (
    <section class="panel" aria-label="Comparison">
      <header>
        <h2>Packet by packet</h2>
        <strong class={`toned ${toneOfVerdict(worst)}`}>
          {formatCount(outcomes.intact ?? 0)} of {counted(sent.packets, 'packet')} arrived intact
        </strong>
        <span>
          Sent: <CaptureLink capture={sent} />. Received: <CaptureLink capture={received} />.
        </span>
        <VerdictCounts counts={outcomes} />
        <span class="row panel-tools">{children}</span>
      </header>
      {caveats.map((caveat) => (
        <p key={caveat} class="notice warn">
          {caveat}
        </p>
      ))}
      <ul class="causes">
        {groups.map((group) => (
          <Group key={group.outcome} comparison={comparison} group={group} />
        ))}
        <OnTheWay comparison={comparison} />
      </ul>
    </section>
  );
}
