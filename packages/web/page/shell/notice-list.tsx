import type { VNode } from 'preact';
import { type Notice, notices, withdraw } from '../api/notices.ts';
import { useAction } from '../api/use-action.ts';
import { DismissButton, Refusals } from '../ui/refusals.tsx';
import { useStore } from '../ui/store.ts';

function NoticeItem({ notice }: { readonly notice: Notice }): VNode {
  const { text, isRefusal, href, undo } = notice;
  const action = useAction();
  const close = (): void => withdraw(notice);
  return (
    <li class={isRefusal ? 'bad' : undefined}>
      <span class="notice-text" role={isRefusal ? 'alert' : undefined}>
        {text}
      </span>
      {href && (
        <a href={href} onClick={close}>
          Open
        </a>
      )}
      {undo && (
        <button type="button" aria-busy={action.isBusy} onClick={() => action.run(undo, { after: close })}>
          Undo
        </button>
      )}
      <DismissButton onClick={close} />
      <Refusals of={action} />
    </li>
  );
}

export function NoticeList(): VNode {
  return (
    <ul class="notices" aria-label="Notices" aria-live="polite">
      {useStore(notices).map((notice) => (
        <NoticeItem key={notice} notice={notice} />
      ))}
    </ul>
  );
}
