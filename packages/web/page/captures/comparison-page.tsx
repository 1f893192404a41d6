import type { VNode } from 'preact';
import { apiPath, queryString } from '../api/client.ts';
import type { ComparisonReport, FateList } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { SUBJECT_INTERVAL_MS, usePolled } from '../api/use-loaded.ts';
import { amend, goTo, linkTo, type ViewProps } from '../shell/route.ts';
import { Select } from '../ui/controls.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { Pending } from '../ui/states.tsx';
import { ComparisonSummary, inPageWords } from './comparison-summary.tsx';
import { DiagnosisPanel } from './diagnosis-panel.tsx';
import { byCount } from './packet-list.tsx';
import { PacketPanel, useCapturedPacket } from './packet-panel.tsx';
import { PagedRows } from './paged-rows.tsx';
import { BackToCaptures } from './stored.tsx';
import { compare } from './uploads.ts';
import { VerdictChip } from './verdicts.tsx';

type Fate = FateList['packets'][number];

interface ComparisonProps {
  readonly comparison: ComparisonReport;
}

const MOST_MATCHES_SHOWN = 4;

function Cells({ fate: { outcome, excuse, matches, changes } }: { readonly fate: Fate }): VNode {
  const text = changes.map((change) => inPageWords(change.text)).join('; ');
  return (
    <>
      <td class="tags">
        <VerdictChip verdict={excuse ? 'set aside' : outcome} />
      </td>
      <td class="tags wide-only">
        {matches.slice(0, MOST_MATCHES_SHOWN).join(', ')}
        {matches.length > MOST_MATCHES_SHOWN && ', …'}
      </td>
      <td class="gist" title={text}>
        {text}
      </td>
    </>
  );
}

/** The packet as it left, and the first that holds it on arrival. */
function BothEnds({
  comparison: { id, sent, received },
  index,
}: ComparisonProps & { readonly index: number }): VNode {
  const fates = usePolled<FateList>(
    apiPath('comparisons', id, 'packets') + queryString({ offset: index - 1, limit: 1 }),
  );
  const matches = fates.value?.packets[0]?.matches ?? [];
  const before = useCapturedPacket(sent.id, index);
  const after = useCapturedPacket(received.id, matches[0]);
  const inCapture = (capture: string, packet: number | undefined): VNode => (
    <a href={linkTo('captures', { id: capture, packet })}>See it in its capture</a>
  );
  if (before.value === undefined) return <Pending what="packet" error={before.error} />;
  return (
    <>
      {after.error && <Pending what="received packet" error={after.error} />}
      {after.value && (
        <PacketPanel
          title={`Received as packet ${matches[0]}${matches.length > 1 ? `, and ${matches.length - 1} more` : ''}`}
          packet={after.value}
          before={before.value}
          tools={inCapture(received.id, matches[0])}
        />
      )}
      <PacketPanel
        title={`Sent as packet ${index}`}
        packet={before.value}
        tools={inCapture(sent.id, index)}
      />
    </>
  );
}

function Fates({ comparison, query }: ComparisonProps & Pick<ViewProps, 'query'>): VNode {
  const outcome = query.get('outcome') ?? undefined;
  const worst = comparison.groups.find((group) => group.outcome === (outcome ?? group.outcome));
  const index = Number(query.get('packet') ?? worst?.examples[0] ?? 1);
  const detail = useRevealed<HTMLDivElement>(query.has('packet') && index);
  const controls = (
    <div class="padded form-row">
      <Select<string | undefined>
        label="Outcome"
        options={[[undefined, 'any'], ...byCount(comparison.outcomes)]}
        value={outcome}
        onChange={(chosen) => amend({ outcome: chosen, offset: undefined, packet: undefined })}
      />
    </div>
  );
  return (
    <>
      <PagedRows<Fate>
        title="Sent packets"
        path={apiPath('comparisons', comparison.id, 'packets')}
        filters={{ outcome }}
        count={comparison.sent.packets}
        chosen={index}
        query={query}
        controls={controls}
        cellsOf={(fate) => <Cells fate={fate} />}
      >
        <th>Outcome</th>
        <th class="wide-only">Received as</th>
        <th class="gist">Changes</th>
      </PagedRows>
      <div class="stack chosen-packet" ref={detail}>
        <BothEnds key={index} comparison={comparison} index={index} />
      </div>
    </>
  );
}

function Comparison({ comparison, query }: ComparisonProps & Pick<ViewProps, 'query'>): VNode {
  const { sent, received } = comparison;
  const action = useAction();
  const swap = (): unknown =>
    action.run(() => compare(received.id, sent.id), { after: (subject) => goTo('captures', subject) });
  return (
    <>
      {sent.id !== received.id && <DiagnosisPanel ids={[sent.id, received.id]} />}
      <Refusals of={action} />
      <ComparisonSummary comparison={comparison}>
        <button type="button" aria-busy={action.isBusy} onClick={swap}>
          Swap the two
        </button>
      </ComparisonSummary>
      {sent.packets > 0 && <Fates comparison={comparison} query={query} />}
    </>
  );
}

export function ComparisonPage({ id, query }: ViewProps & { readonly id: string }): VNode {
  const { value: comparison, error } = usePolled<ComparisonReport>(
    apiPath('comparisons', id),
    SUBJECT_INTERVAL_MS,
  );
  return (
    <>
      <BackToCaptures />
      {comparison ? (
        <Comparison comparison={comparison} query={query} />
      ) : (
        <Pending what="comparison" error={error} />
      )}
    </>
  );
}
