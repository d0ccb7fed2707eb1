/** What surrounds the views: the state of the connection, and signing in and out. */
import { connect, type Connection, onConnection } from '../shared/connection.js';
import { byId, element } from '../shared/dom.js';
import { arrive } from '../shared/place.js';
import { currentToken, forgetToken, onReturnAsOtherUser, setToken } from '../shared/token.js';

const BADGES = {
  connecting: { label: 'Connecting', tone: 'plain' },
  live: { label: 'Live', tone: 'good' },
  offline: { label: 'Offline', tone: 'bad' },
  refused: { label: 'Not serving', tone: 'bad' },
  locked: { label: 'Locked', tone: 'plain' },
};

const tokenInput = byId<HTMLInputElement>('token');

export function startFrame(): void {
  onConnection(draw);
  onReturnAsOtherUser(startAfresh);
  byId('sign-in').addEventListener('submit', (event) => {
    event.preventDefault();
    setToken(tokenInput.value.trim());
    startAfresh();
  });
  byId('sign-out').addEventListener('click', () => {
    forgetToken();
    startAfresh();
  });
  startAfresh();
}

function startAfresh(): void {
  tokenInput.value = '';
  connect();
  arrive();
}

function draw({ state, trouble = '', scope }: Connection): void {
  const { label, tone } = BADGES[state];
  byId('state').textContent = state === 'live' && scope ? 'Own keys only' : label;
  byId('state').dataset.tone = tone;
  byId('trouble').hidden = tone !== 'bad';
  const isStale = scope !== undefined;
  byId('trouble').textContent =
    tone === 'bad' ? `${trouble} Trying again.${isStale ? ' What is shown may be old.' : ''}` : '';
  const reach = [
    'This token reaches only the keys that start with ',
    element('code', '', scope ?? ''),
  ];
  byId('scope').replaceChildren(
    ...(scope ? [...reach, ', so no others are shown or added up.'] : []),
  );
  byId('views').classList.toggle('stale', tone === 'bad');
  byId('sign-out').hidden = currentToken() === null;
  byId('sign-in').hidden = state !== 'locked';
  byId('refusal').hidden = trouble === '';
  if (state === 'locked') tokenInput.focus();
}
