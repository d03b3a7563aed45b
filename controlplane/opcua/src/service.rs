//! Which response belongs to which request.

use opcua::core::{RequestMessage, ResponseMessage};
use opcua::types::{self as ua, RequestHeader};

/// A request that [`Session::call`](crate::Session::call) takes.
pub trait Service: Into<RequestMessage> {
    /// What the server answers.
    type Response;

    /// For the session to fill in.
    fn header(&mut self) -> &mut RequestHeader;

    /// `None` for the response of another service.
    fn response(message: ResponseMessage) -> Option<Self::Response>;
}

macro_rules! services {
    ($($name:ident: $request:ident => $response:ident,)*) => {$(
        impl Service for ua::$request {
            type Response = ua::$response;

            fn header(&mut self) -> &mut RequestHeader {
                &mut self.request_header
            }

            fn response(message: ResponseMessage) -> Option<Self::Response> {
                match message {
                    ResponseMessage::$name(response) => Some(*response),
                    _ => None,
                }
            }
        }
    )*};
}

services! {
    GetEndpoints: GetEndpointsRequest => GetEndpointsResponse,
    RegisterServer: RegisterServerRequest => RegisterServerResponse,
    CreateSession: CreateSessionRequest => CreateSessionResponse,
    ActivateSession: ActivateSessionRequest => ActivateSessionResponse,
    CloseSession: CloseSessionRequest => CloseSessionResponse,
    Read: ReadRequest => ReadResponse,
    Call: CallRequest => CallResponse,
    Browse: BrowseRequest => BrowseResponse,
    BrowseNext: BrowseNextRequest => BrowseNextResponse,
    CreateSubscription: CreateSubscriptionRequest => CreateSubscriptionResponse,
    SetPublishingMode: SetPublishingModeRequest => SetPublishingModeResponse,
    TransferSubscriptions: TransferSubscriptionsRequest => TransferSubscriptionsResponse,
    DeleteSubscriptions: DeleteSubscriptionsRequest => DeleteSubscriptionsResponse,
    CreateMonitoredItems: CreateMonitoredItemsRequest => CreateMonitoredItemsResponse,
    Publish: PublishRequest => PublishResponse,
    Republish: RepublishRequest => RepublishResponse,
}
