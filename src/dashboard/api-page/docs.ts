import { currentToken, onReturnAsOtherUser } from '../shared/token.js';

declare function SwaggerUIBundle(options: object): {
  preauthorizeApiKey(scheme: string, value: string): void;
};

interface BodyProps {
  content: unknown;
  contentType: string;
}

interface System {
  React: { createElement(component: unknown, props: BodyProps): unknown };
}

/** Swagger UI indents JSON by parsing it, which would round a large counter. Text is left alone. */
const exactIntegers = {
  wrapComponents: {
    responseBody:
      (original: unknown, { React }: System) =>
      (props: BodyProps) => {
        const mayRound = typeof props.content === 'string' && /\d{16}/.test(props.content);
        return React.createElement(
          original,
          mayRound ? { ...props, contentType: 'text/plain' } : props,
        );
      },
  },
};

// Swagger UI holds the token, and the last requests and replies.
onReturnAsOtherUser(() => {
  document.body.replaceChildren();
  location.reload();
});

document.documentElement.classList.toggle(
  'dark-mode',
  matchMedia('(prefers-color-scheme: dark)').matches,
);

const page = SwaggerUIBundle({
  url: new URL('openapi.json', location.href).href,
  dom_id: '#api',
  plugins: [exactIntegers],
  // The default would send the document's address to a public validator.
  validatorUrl: null,
  onComplete() {
    const token = currentToken();
    if (token === null) return;
    for (const scheme of ['token', 'proxyToken']) page.preauthorizeApiKey(scheme, token);
  },
  tryItOutEnabled: true,
  displayRequestDuration: true,
  defaultModelsExpandDepth: -1,
});
