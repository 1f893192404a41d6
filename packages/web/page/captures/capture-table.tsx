import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { CaptureBrief, ComparisonBrief } from '../api/types.ts';
import { type Action, useAction } from '../api/use-action.ts';
import { goTo, linkTo } from '../shell/route.ts';
import { Select, submitting } from '../ui/controls.tsx';
import { formatClock, formatCount } from '../ui/format.ts';
import { Panel } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { countsOf } from './comparison-summary.tsx';
import { CaptureLink, captureName, DeleteButton, ExpiryCell } from './stored.tsx';
import { compare } from './uploads.ts';
import { VerdictCounts } from './verdicts.tsx';

function CompareForm({ captures }: { readonly captures: readonly CaptureBrief[] }): VNode | null {
  const action = useAction();
  const [chosen, setChosen] = useState<{ sent?: string; received?: string }>({});
  const options = captures
    .filter(({ state }) => state === 'finished')
    .map((each) => [each.id, captureName(each)] as const);
  const [newest, older] = options;
  if (newest === undefined || older === undefined) return null;
  const still = (id: string | undefined): string | undefined => options.find(([each]) => each === id)?.[0];
  const [sent, received] = [still(chosen.sent) ?? older[0], still(chosen.received) ?? newest[0]];
  const start = (): unknown =>
    action.run(() => compare(sent, received), { after: (subject) => goTo('captures', subject) });
  return (
    <Refusals of={action}>
      <form class="padded form-row divided" onSubmit={submitting(start)}>
        <Select
          label="Sent"
          name="sent"
          options={options}
          value={sent}
          onChange={(id) => setChosen({ sent: id, received })}
        />
        <Select
          label="Received"
          name="received"
          options={options}
          value={received}
          onChange={(id) => setChosen({ sent, received: id })}
        />
        <button type="submit" aria-busy={action.isBusy}>
          Compare
        </button>
      </form>
    </Refusals>
  );
}

export function CaptureTable({
  captures,
  deleting,
}: {
  readonly captures: readonly CaptureBrief[];
  readonly deleting: Action;
}): VNode {
  return (
    <Panel
      title="Stored captures"
      hint="The console deletes them at the time shown, or sooner if it stops or runs out of room."
    >
      <table class="table cards">
        <thead>
          <tr>
            <th>Capture</th>
            <th class="number">Packets</th>
            <th>Checksums</th>
            <th class="number">Kept until</th>
            <td />
          </tr>
        </thead>
        <tbody>
          {captures.map((capture) => (
            <tr key={capture.id}>
              <td class="file-name">
                <span class="muted">{formatClock(new Date(capture.startedAt))}</span>{' '}
                <CaptureLink capture={capture} />
              </td>
              <td data-label="Packets" class="number">
                {formatCount(capture.packets)}
              </td>
              <td data-label="Checksums">
                <VerdictCounts counts={capture.verdicts} />
              </td>
              <ExpiryCell expiresAt={capture.expiresAt} />
              <td class="number">
                {capture.state === 'running' ? (
                  <span class="muted">reading…</span>
                ) : (
                  <DeleteButton
                    action={deleting}
                    kind="captures"
                    id={capture.id}
                    what={captureName(capture)}
                  />
                )}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      <CompareForm captures={captures} />
    </Panel>
  );
}

export function ComparisonTable({
  comparisons,
  deleting,
}: {
  readonly comparisons: readonly ComparisonBrief[];
  readonly deleting: Action;
}): VNode {
  return (
    <Panel title="Comparisons">
      <table class="table cards">
        <thead>
          <tr>
            <th>Sent and received</th>
            <th>Packet by packet</th>
            <th class="number">Kept until</th>
            <td />
          </tr>
        </thead>
        <tbody>
          {comparisons.map(({ id, sent, received, finishedAt, expiresAt, ...fates }) => (
            <tr key={id}>
              <td class="file-name">
                <span class="muted">{formatClock(new Date(finishedAt))}</span>{' '}
                <a href={linkTo('captures', { comparison: id })}>
                  <bdi>{captureName(sent)}</bdi> and <bdi>{captureName(received)}</bdi>
                </a>
              </td>
              <td data-label="Packet by packet">
                <VerdictCounts counts={countsOf(fates)} />
              </td>
              <ExpiryCell expiresAt={expiresAt} />
              <td class="number">
                <DeleteButton
                  action={deleting}
                  kind="comparisons"
                  id={id}
                  what={`the comparison of ${captureName(sent)} and ${captureName(received)}`}
                />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </Panel>
  );
}
