// Runs oidc-provider as an OpenID provider for tests, in the foreground, with the
// issuer http://127.0.0.1:PORT. It stays at version 8: version 9 asks for Node 22
// and sends no logout token to loopback.
//
// Usage: node oidc-idp.js PORT CLIENTS
//   CLIENTS  a JSON array of client metadata (OpenID Connect Dynamic Client Registration)
// Users: alice/alice-password (engineering, admins), bob/bob-password (sales)
// Scopes: openid email profile groups offline_access. PKCE (S256) is required.

import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { lookup } from 'node:dns';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';

/** @typedef {import('oidc-provider').KoaContextWithOIDC} Context */

const [port, clients] = process.argv.slice(2);
if (!/^\d+$/.test(port) || !clients) {
  console.error('usage: node oidc-idp.js PORT CLIENTS');
  process.exit(2);
}

/**
 * Logout tokens go to *.localhost, which browsers resolve and the system may not.
 * @type {import('node:net').LookupFunction}
 */
const toLoopback = (_, options, done) => lookup('127.0.0.1', options, done);

const users = new Map([
  ['alice', { name: 'Alice Example', groups: ['engineering', 'admins'] }],
  ['bob', { name: 'Bob Example', groups: ['sales'] }],
]);

/**
 * Replaces the provider's own pages, which load a web font and accept any password.
 * @param {Pick<Context, 'type' | 'body'>} ctx
 * @param {string} title
 * @param {string} body
 */
function page(ctx, title, body) {
  ctx.type = 'html';
  ctx.body = `<!doctype html><meta charset="utf-8"><title>${title}</title><h1>${title}</h1>${body}`;
}

/** @param {string} plain */
const escapeHTML = (plain) => plain.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);

/** @type {import('oidc-provider').FindAccount} */
function findAccount(_, id) {
  const claims = { sub: id, preferred_username: id, email: `${id}@example.com`, email_verified: true };
  return users.has(id) ? { accountId: id, claims: () => ({ ...claims, ...users.get(id) }) } : undefined;
}

/**
 * Grants every scope that is asked for, so there is no consent page.
 * @param {Context} ctx
 */
async function loadExistingGrant({ oidc }) {
  const clientId = oidc.client?.clientId ?? '';
  const id = oidc.session?.grantIdFor(clientId);
  const known = id && await oidc.provider.Grant.find(id);
  const grant = known || new oidc.provider.Grant({ clientId, accountId: oidc.session?.accountId });
  grant.addOIDCScope(String(oidc.params?.scope));
  await grant.save();
  return grant;
}

const issuer = `http://127.0.0.1:${port}`;
const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const provider = new Provider(issuer, {
  clients: JSON.parse(clients),
  jwks: { keys: [privateKey.export({ format: 'jwk' })] },
  cookies: {
    keys: [randomBytes(32).toString('hex')],
    names: { session: `_session${port}` }, // cookies ignore ports
    long: { sameSite: 'lax' }, // browsers drop SameSite=None without Secure
  },
  pkce: { required: () => true },
  claims: {
    openid: ['sub'],
    email: ['email', 'email_verified'],
    profile: ['name', 'preferred_username'],
    groups: ['groups'],
  },
  ttl: { AccessToken: 3600, IdToken: 3600, Interaction: 3600, Grant: 86400, RefreshToken: 86400, Session: 86400 },
  findAccount,
  loadExistingGrant,
  httpOptions: () => ({ dnsLookup: /** @type {typeof lookup} */ (toLoopback), signal: AbortSignal.timeout(45_000) }),
  clientBasedCORS: () => false,
  renderError: (ctx, out) => page(ctx, 'Error', `<pre>${escapeHTML(JSON.stringify(out, null, 2))}</pre>`),
  features: {
    devInteractions: { enabled: false },
    backchannelLogout: { enabled: true },
    rpInitiatedLogout: {
      logoutSource: (ctx, form) => page(ctx, 'Leave the IdP?',
        `${form}<button form="op.logoutForm" name="logout" value="yes">Leave</button>`),
      postLogoutSuccessSource: (ctx) => page(ctx, 'You have left the IdP', ''),
    },
  },
});

provider.use(async (ctx, next) => {
  if (!ctx.path.startsWith('/interaction/')) return next();
  const { uid, prompt } = await provider.interactionDetails(ctx.req, ctx.res);
  /** @param {import('oidc-provider').InteractionResults} result */
  const finish = async (result) => {
    ctx.status = 303;
    ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, result));
  };
  if (prompt.name === 'consent') return finish({ consent: {} });
  let notice = '';
  if (ctx.method === 'POST') {
    const form = new URLSearchParams(await text(ctx.req));
    const user = form.get('username') ?? '';
    if (form.has('cancel')) return finish({ error: 'access_denied', error_description: 'The user cancelled.' });
    if (users.has(user) && form.get('password') === `${user}-password`) return finish({ login: { accountId: user } });
    ctx.status = 401;
    notice = '<p role="alert">Incorrect username or password.</p>';
  }
  page(ctx, 'OpenID provider', `${notice}<form method="post" action="/interaction/${uid}">
    <label>Username <input name="username"></label>
    <label>Password <input name="password" type="password"></label>
    <button>Sign in</button> <button name="cancel">Cancel</button></form>`);
});

for (const event of ['server_error', 'authorization.error', 'grant.error', 'end_session.error', 'backchannel.error']) {
  provider.addListener(event, (_, /** @type {import('oidc-provider').errors.OIDCProviderError} */ err) => {
    console.error(`${event}:`, err.message, err.error_detail ?? err.error_description ?? '');
  });
}
provider.on('backchannel.success', () => console.log('logout token delivered'));

provider.listen(Number(port), '127.0.0.1', () => console.log(`issuer ${issuer}`));
