import js from '@eslint/js';

export default [
  { ignores: ['simplesamlphp/'] },
  js.configs.recommended,
  // tsc knows each file's globals, and reports the undefined ones.
  { rules: { 'no-undef': 'off' } },
];
