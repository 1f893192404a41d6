import type { ComponentChildren, VNode } from 'preact';
import type { ComparisonReport } from '../api/types.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatCount, formatMs, sum } from '../ui/format.ts';
import { Advice } from '../ui/parts.tsx';
import { CaptureLink } from './stored.tsx';
import { VerdictChip, VerdictCounts } from './verdicts.tsx';

interface SummaryProps {
  readonly comparison: ComparisonReport;
}

/** The packets by what became of them. Those that could not have arrived are not counted as missing. */
export function countsOf({
  outcomes,
  groups,
  lostBack,
}: Pick<ComparisonReport, 'outcomes' | 'groups' | 'lostBack'>): Record<string, number> {
  const excused = sum(groups.map(({ excuse, packets }) => (excuse ? packets : 0)));
  return {
    ...outcomes,
    missing: (outcomes.missing ?? 0) - excused,
    'set aside': excused,
    'lost going back': lostBack?.packets ?? 0,
  };
}

/** The command line names the two files in capitals, after its arguments. */
export const inPageWords = (text: string): string =>
  text.replace(
    /(^|\. )?\b(SENT|RECEIVED)\b/g,
    (_, start: string | undefined, name: string) =>
      `${start === undefined ? 'the' : `${start}The`} ${name.toLowerCase()} capture`,
  );

type OutcomeGroup = ComparisonReport['groups'][number];

/** `href` leads to its first packet. */
function Group({
  group,
  label,
  href,
}: {
  readonly group: OutcomeGroup;
  readonly label: string;
  readonly href: string;
}): VNode {
  const { packets, meaning, patterns, flows } = group;
  return (
    <li>
      <span class="row">
        <VerdictChip verdict={label} />
        <a href={href}>{counted(packets, 'packet')}</a>
      </span>
      <div>
        <p>
          <Advice text={inPageWords(meaning)} />
        </p>
        {patterns.map((pattern) => (
          <p key={pattern.text}>
            <strong>
              {pattern.packets === packets ? 'All' : `${formatCount(pattern.packets)} of them`}{' '}
              {inPageWords(pattern.text)}.
            </strong>{' '}
            <Advice text={inPageWords(pattern.hint ?? '')} />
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

function OnTheWay({ comparison: { id, changes, unexplained, reordering, lag } }: SummaryProps): VNode | null {
  if (changes.length === 0 && unexplained === 0 && !reordering && !lag) return null;
  return (
    <li>
      <strong>On the way</strong>
      <div>
        {changes.map(({ packets, first, text }) => (
          <p key={text}>
            <a href={linkTo('captures', { comparison: id, packet: first })}>{counted(packets, 'packet')}</a>:{' '}
            {inPageWords(text)}
          </p>
        ))}
        {reordering && (
          <p>
            <a href={linkTo('captures', { comparison: id, packet: reordering.worst.sent })}>
              {counted(reordering.packets, 'packet')}
            </a>{' '}
            arrived out of order, by up to {formatMs(1000 * reordering.worst.seconds)}.
          </p>
        )}
        {unexplained > 0 && <p>The sent capture lacks {counted(unexplained, 'packet')} of the other.</p>}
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
  const { id, sent, received, outcomes, groups, lostBack, caveats, verdict, hasTunnel } = comparison;
  return (
    <section class="panel" aria-label="Comparison">
      <header>
        <h2>Packet by packet</h2>
        <strong class={verdict === 'faulty' ? 'bad toned' : undefined}>
          {formatCount(outcomes.intact ?? 0)} of {counted(sent.packets, 'packet')} arrived intact
          {lostBack && `, and ${formatCount(lostBack.packets)} did not get back`}
        </strong>
        <span>
          Sent: <CaptureLink capture={sent} />. Received: <CaptureLink capture={received} />.
        </span>
        <VerdictCounts counts={countsOf(comparison)} />
        <span class="row panel-tools">{children}</span>
      </header>
      {caveats.map((caveat) => (
        <p key={caveat} class="notice warn">
          {inPageWords(caveat)}
        </p>
      ))}
      <ul class="causes">
        {groups.map((group) => (
          <Group
            key={`${group.outcome} ${group.excuse}`}
            group={group}
            label={group.excuse ? 'set aside' : group.outcome}
            href={linkTo('captures', { comparison: id, outcome: group.outcome, packet: group.examples[0] })}
          />
        ))}
        {lostBack && (
          <Group
            group={lostBack}
            label="lost going back"
            href={linkTo('captures', { id: received.id, packet: lostBack.examples[0] })}
          />
        )}
        <OnTheWay comparison={comparison} />
      </ul>
      {hasTunnel && verdict === 'clean' && (
        <p class="padded hint">
          That packets arrive does not show that the far end accepts them. The diagnosis judges that.
        </p>
      )}
    </section>
  );
}
