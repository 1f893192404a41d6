import type { VNode } from 'preact';
import { api, apiPath, type Query, queryString } from '../api/client.ts';
import type { ComparisonReport, FateList } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { usePolled } from '../api/use-polled.ts';
import { amendedLink, goTo, linkTo, type ViewProps } from '../shell/route.ts';
import { Select } from '../ui/controls.tsx';
import { counted, formatCount } from '../ui/format.ts';
import { Pager } from '../ui/pager.tsx';
import { Panel } from '../ui/parts.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { Pending, Refusal } from '../ui/states.tsx';
import { BackToCaptures, useCapturedPacket } from './capture-page.tsx';
import { ChoosableRows, offsetOfPage, PAGE_SIZE } from './choosable-rows.tsx';
import { ComparisonSummary } from './comparison-summary.tsx';
import { byCount } from './packet-list.tsx';
import { PacketPanel } from './packet-panel.tsx';
import { VerdictChip } from './verdicts.tsx';

type Fate = FateList['packets'][number];

interface ComparisonProps {
  readonly comparison: ComparisonReport;
}

const MOST_MATCHES_SHOWN = 4;

export async function showComparison(sent: string, received: string): Promise<void> {
  const { id } = await api.post<ComparisonReport>(apiPath('comparisons'), { sent, received });
  goTo('captures', { comparison: id });
}

function Cells({ fate: { outcome, matches, changes } }: { readonly fate: Fate }): VNode {
  const text = changes.map((change) => change.text).join('; ');
  return (
    <>
      <td class="tags">
        <VerdictChip verdict={outcome} />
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
  if (before.value === undefined) return <Pending what="the packet" error={before.error} />;
  return (
    <>
      <Refusal error={after.error} />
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
  const offset = Number(query.get('offset') ?? (outcome ? 0 : offsetOfPage(index)));
  const { value: page, error } = usePolled<FateList>(
    apiPath('comparisons', comparison.id, 'packets') + queryString({ outcome, offset, limit: PAGE_SIZE }),
  );
  const list = useRevealed<HTMLDivElement>(query.has('packet') && page !== undefined && index);
  const go = (changes: Query): void => location.assign(amendedLink(query, changes));
  return (
    <>
      <div ref={list}>
        <Panel
          title="Sent packets"
          hint={page && `${formatCount(page.total)} of ${counted(comparison.sent.packets, 'packet')}`}
          tools={
            page && (
              <Pager
                noun="packets"
                offset={offset}
                size={PAGE_SIZE}
                total={page.total}
                onChange={(next) => go({ offset: next })}
              />
            )
          }
        >
          <div class="padded form-row">
            <Select<string | undefined>
              label="Outcome"
              options={[[undefined, 'any'], ...byCount(comparison.outcomes)]}
              value={outcome}
              onChange={(chosen) => go({ outcome: chosen, offset: undefined, packet: undefined })}
            />
          </div>
          {page ? (
            <ChoosableRows
              rows={page.packets}
              chosen={index}
              query={query}
              cellsOf={(fate) => <Cells fate={fate} />}
            >
              <th>Outcome</th>
              <th class="wide-only">Received as</th>
              <th class="gist">Changes</th>
            </ChoosableRows>
          ) : (
            <Pending what="the packets" error={error} />
          )}
        </Panel>
      </div>
      <div class="stack chosen-packet">
        <BothEnds key={index} comparison={comparison} index={index} />
      </div>
    </>
  );
}

export function ComparisonPage({ id, query }: ViewProps & { readonly id: string }): VNode {
  const { value: comparison, error } = usePolled<ComparisonReport>(apiPath('comparisons', id));
  const swap = useAction<void>();
  if (comparison === undefined)
    return (
      <>
        <BackToCaptures />
        <Pending what="the comparison" error={error} />
      </>
    );
  const { sent, received } = comparison;
  return (
    <>
      <BackToCaptures />
      <Refusal error={swap.error} />
      <ComparisonSummary comparison={comparison}>
        <button
          type="button"
          disabled={swap.busy}
          onClick={() => swap.run(() => showComparison(received.id, sent.id))}
        >
          {swap.busy ? 'Comparing…' : 'Swap the two'}
        </button>
      </ComparisonSummary>
      {sent.packets > 0 && <Fates comparison={comparison} query={query} />}
    </>
  );
}
