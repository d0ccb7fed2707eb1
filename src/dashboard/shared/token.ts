/** The token, which is kept for this tab and shared by both pages. */

const TOKEN_ITEM = 'tallycache-token';
const SIGN_OUTS_ITEM = 'tallycache-sign-outs';

/** A browser that blocks storage throws. The items then last until the page is reloaded. */
const unstored = new Map<string, string | null>();

export function currentToken(): string | null {
  return read(TOKEN_ITEM);
}

export function setToken(token: string | null): void {
  write(TOKEN_ITEM, token);
}

export function forgetToken(): void {
  setToken(null);
  write(SIGN_OUTS_ITEM, String(userNumber() + 1));
}

/** Goes up each time that a token is forgotten. What bears a lower number is an earlier user's. */
export function userNumber(): number {
  return Number(read(SIGN_OUTS_ITEM));
}

/** The back/forward cache brings a page back as it was left, whoever has signed in or out since. */
export function onReturnAsOtherUser(listener: () => void): void {
  const user = (): string => `${userNumber()} ${currentToken()}`;
  let leftAs = user();
  addEventListener('pagehide', () => (leftAs = user()));
  addEventListener('pageshow', ({ persisted }) => persisted && user() !== leftAs && listener());
}

function read(item: string): string | null {
  try {
    return sessionStorage.getItem(item);
  } catch {
    return unstored.get(item) ?? null;
  }
}

function write(item: string, value: string | null): void {
  try {
    if (value === null) sessionStorage.removeItem(item);
    else sessionStorage.setItem(item, value);
  } catch {
    unstored.set(item, value);
  }
}
