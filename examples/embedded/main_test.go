package main

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/foyer-auth/foyer/host"
)

// An app tests its own handlers with no Foyer running.
func TestOnlyWritersAddNotes(t *testing.T) {
	handler := host.RequirePermission("notes:write")(http.HandlerFunc(addNote))
	for permission, want := range map[string]int{"notes:*": http.StatusOK, "notes:read": http.StatusForbidden} {
		ctx := host.WithIdentity(t.Context(), host.Identity{Subject: "local:a", Permissions: []string{permission}})
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodPost, "/notes", nil))
		if w.Code != want {
			t.Errorf("with %s: %d, want %d", permission, w.Code, want)
		}
	}
}
