"""What a person is told for each refusal: a title, then the cause and what to do."""

from authmw.support.reasons import Reason

UNSENT = "Your form was not sent, because it came without a sign-in. Sign in, then send it again."
_FAILED = "Sign-in did not finish"
_NO_ACCESS = "No access"
_LATER = "Try again later"
_NOT_FOR_YOU = (_NO_ACCESS, "This account may not open this page. Ask whoever runs the app.")
_CUT_OFF = ("That did not work", "Your form did not arrive whole. Send it again.")
_FROM_ELSEWHERE = ("That came from another site", "Nothing was changed. Do it from this site.")
_SIGNED_OUT = ("Sign in first", "You are not signed in, or your session has ended.")
# For the reasons that are meant for programs, and that a browser meets only behind a proxy.
_BY_STATUS = {
    401: (_NO_ACCESS, "We could not verify who you are. Ask whoever runs the app."),
    403: (_NO_ACCESS, "This page is not open to you. Ask whoever runs the app."),
    503: (_LATER, "We cannot check who you are at the moment."),
}
_OTHERWISE = ("That did not work", "We could not use the request. Ask whoever runs the app.")
_WORDS = {
    Reason.BAD_REQUEST: (
        "That did not work",
        "Part of the request is missing, repeated or too long.",
    ),
    Reason.NOT_FOUND: ("Not found", "It may have been deleted."),
    Reason.METHOD_NOT_ALLOWED: ("That did not work", "This page cannot be opened in that way."),
    Reason.BODY_TOO_LARGE: ("That is too much", "Your form was not sent. Send less."),
    Reason.BODY_INCOMPLETE: _CUT_OFF,
    Reason.LENGTH_REQUIRED: _CUT_OFF,
    Reason.HEADER_TOO_LARGE: ("That is too much", "Clear this site's cookies, and try again."),
    Reason.CROSS_SITE: _FROM_ELSEWHERE,
    Reason.SESSION_CROSS_SITE: _FROM_ELSEWHERE,
    Reason.TOKEN_CROSS_SITE: _FROM_ELSEWHERE,
    Reason.NO_CREDENTIALS: _SIGNED_OUT,
    Reason.SESSION_INVALID: _SIGNED_OUT,
    Reason.SESSION_ENDED: _SIGNED_OUT,
    Reason.LINK_SUSPENDED: (_NO_ACCESS, "This way to sign in is suspended. Use another."),
    Reason.SERVICE_REQUIRED: (_NO_ACCESS, "This page is for programs, and not for people."),
    Reason.RATE_LIMITED: ("Too many tries", "Wait a while, then try again."),
    Reason.UNAVAILABLE: (_LATER, "Something that sign-in needs is busy or down."),
    Reason.STORE_UNAVAILABLE: (_LATER, "We cannot check who you are at the moment."),
    Reason.MAIL_UNAVAILABLE: (_LATER, "We could not send the mail. Try again in a moment."),
    Reason.STATE_ABSENT: (
        _FAILED,
        "This browser has no record of starting it. It may have begun in another program, in "
        "another browser or at another URL, or cookies may be blocked. Continue from here.",
    ),
    Reason.STATE_EXPIRED: (_FAILED, "It took too long. Start again."),
    Reason.STATE_MISMATCH: (
        _FAILED,
        "It is not one that this browser started. Continue from here.",
    ),
    Reason.STATE_USED: (_FAILED, "That link has been used already. Start again."),
    Reason.PROVIDER_REFUSED: (_FAILED, "It was cancelled, or {provider} did not allow it."),
    Reason.PROVIDER_MISMATCH: (_FAILED, "The answer did not come from {provider}."),
    Reason.PROVIDER_DISABLED: ("Sign in another way", "Signing in with {provider} is not offered."),
    Reason.PROVIDER_UNAVAILABLE: (_LATER, "We got no usable answer from {provider}."),
    Reason.PROVIDER_CODE_INVALID: (_FAILED, "The code from {provider} is wrong, used or expired."),
    Reason.PROVIDER_CODE_VERIFIER_INVALID: (_FAILED, "The code belongs to another sign-in."),
    Reason.PROVIDER_EMAIL_UNVERIFIED: (
        "Verify your email first",
        "Your email address is not verified with {provider}. Verify it there, then try again.",
    ),
    Reason.PROVIDER_EMAIL_NOT_DELIVERABLE: (
        "Add an email first",
        "We cannot send mail to your email at {provider}. Add and verify a real one there.",
    ),
    Reason.ID_TOKEN_INVALID: (_FAILED, "We could not verify what {provider} said about you."),
    Reason.DOMAIN_NOT_ALLOWED: (_NO_ACCESS, "You need a verified email at an allowed domain."),
    Reason.ACCESS_DENIED: (
        _NO_ACCESS,
        "This account has no access here. Ask whoever runs the app.",
    ),
    Reason.CLAIM_NOT_ALLOWED: (_NO_ACCESS, "You are not in a group that may use this app."),
    Reason.RULE_UNMET: _NOT_FOR_YOU,
    Reason.ROLE_REQUIRED: _NOT_FOR_YOU,
    Reason.INSUFFICIENT_SCOPE: _NOT_FOR_YOU,
    Reason.RECENT_SIGN_IN_REQUIRED: (
        "Sign in again first",
        "This change needs a sign-in from the last ten minutes.",
    ),
    Reason.STEP_UP_REQUIRED: (
        "Sign in again, then send it again",
        "Your form was not sent, because it needs a more recent or a stronger sign-in.",
    ),
    Reason.STEP_UP_FAILED: (
        "That sign-in is not enough",
        "This needs a more recent or a stronger sign-in, and {provider} did not confirm one. "
        "Sign out there and try again, or ask whoever runs the app.",
    ),
    Reason.SECOND_FACTOR_REQUIRED: (
        "You need a second factor",
        "This app requires one. Signing in from a browser sets it up.",
    ),
    Reason.ADDRESS_TAKEN: (
        "Ask an admin",
        "Your email belongs to an account that someone else signs in to. "
        "Ask an admin of this app to free the email, or to link you.",
    ),
    Reason.NO_USER: (_NO_ACCESS, "You are signed in, but this account has no access here."),
    Reason.ACCOUNT_DISABLED: (_NO_ACCESS, "This account is disabled. Ask whoever runs the app."),
    Reason.ACCOUNT_MISSING: (_NO_ACCESS, "This account is closed. Ask whoever runs the app."),
    Reason.ADMIN_REQUIRED: (_NO_ACCESS, "These pages are for admins, signed in from a browser."),
    Reason.PERSON_REQUIRED: (_NO_ACCESS, "This page is for people who signed in from a browser."),
    Reason.SSO_UNVERIFIED: (_NO_ACCESS, "The other app needs an account with a verified email."),
    Reason.ACCOUNT_EXISTS: (
        "You have an account already",
        "Sign in the way you did before, then link {provider} from your account page.",
    ),
    Reason.ACCOUNT_LINK_CONFIRMATION_REQUIRED: (
        "Check your mail",
        "You have an account already. We mailed it a link: confirm there, and you can sign in "
        "with {provider}.",
    ),
    Reason.LINK_TAKEN: ("Linked already", "That sign-in belongs to another account here."),
    Reason.LAST_METHOD: ("That is your last way in", "Add another way to sign in first."),
    Reason.MAIL_REFUSED: (
        "Check the email",
        "The mail server refused this email. Check it, or tell whoever runs the app.",
    ),
    Reason.MAIL_LINK_INVALID: ("This link no longer works", "It has expired, or has been used."),
    Reason.MAIL_CODE_INVALID: ("Wrong code", "That is not the code in the latest mail."),
    Reason.TWO_FACTOR_CODE_INVALID: ("Wrong code", "That code is wrong, or has been used."),
    Reason.TWO_FACTOR_TOKEN_INVALID: (_FAILED, "The token has expired or been used. Start again."),
    Reason.INVALID_REDIRECT_URI: ("Not allowed", "The redirect_uri is not registered."),
    Reason.UNSUPPORTED_PROVIDER: ("Not offered", "You cannot sign up with that provider."),
}


def words_for(reason: Reason, provider: str | None = None) -> tuple[str, str]:
    title, text = _WORDS.get(reason) or _BY_STATUS.get(reason.status, _OTHERWISE)
    return title, text.format(provider=provider or "the provider")
