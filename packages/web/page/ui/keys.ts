import { useEffect, useRef } from 'preact/hooks';

type Shortcuts = Readonly<Record<string, () => void>>;

function isTyping({ target }: KeyboardEvent): boolean {
  return target instanceof Element && target.matches('input:not([type=checkbox]), select, textarea');
}

/** Binds bare keys, by `KeyboardEvent.key`, anywhere outside a form's fields. */
export function useShortcuts(shortcuts: Shortcuts): void {
  const current = useRef(shortcuts);
  current.current = shortcuts;
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      const act = current.current[event.key];
      if (act === undefined || event.altKey || event.ctrlKey || event.metaKey || isTyping(event)) return;
      event.preventDefault();
      act();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);
}

/** A key handler for a list, which moves the focus among its buttons with the up and down arrows. */
export function moveFocusWithArrows(event: KeyboardEvent): void {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step === undefined || !(event.currentTarget instanceof Element)) return;
  const buttons = [...event.currentTarget.querySelectorAll('button')];
  event.preventDefault();
  buttons[buttons.findIndex((button) => button.matches(':focus')) + step]?.focus();
}
